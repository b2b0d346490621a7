import { expect } from '../support/expect.js';
import { node } from '../support/threads.js';

describe('the Wasm example', () => {
  it('inverts images on workers, which allocate their results in the same memory', async () => {
    expect(await node(['build/examples/wasm/main.js'])).to.deep.equal({
      status: 0,
      stdout: '16 images inverted and checked; 32 buffers in the Wasm memory, 0 still live\n',
      stderr: '',
    });
  });
});
