import { run } from 'slabpool/piscina';
import { startKernel } from '../../build/examples/wasm/setup.js';
import { checked, cleanups, own } from '../support/allocators.js';
import { expect } from '../support/expect.js';
import { node } from '../support/threads.js';

describe('the Wasm example', () => {
  it("keeps its pool apart from the module's own malloc, through growth", async () => {
    const { allocator, workers, instance, memory } = await startKernel(1);
    cleanups.push(() => workers.destroy());
    const { malloc, free } = instance.exports;
    const image = own(
      checked(allocator)
        .allocate(2 ** 20)
        .sweep(1),
    );
    const before = memory.buffer.byteLength;
    const blocks = Array.from({ length: 300 }, (_, index) => {
      const [size, address] = [1 + index * 199, malloc(1 + index * 199)];
      new Uint8Array(memory.buffer, address, size).fill(7);
      return index % 2 === 0 ? free(address) : new Uint8Array(memory.buffer, address, size);
    }).filter(Boolean);
    const negative = own(await run(workers, image));
    expect(memory.buffer.byteLength).to.be.above(before);
    const isAll = (bytes, value) => Buffer.alloc(bytes.length, value).equals(bytes);
    expect([
      isAll(image.bytes(), 1),
      isAll(negative.bytes(), 254),
      blocks.every((it) => isAll(it, 7)),
    ]).to.deep.equal([true, true, true]);
  });

  it('inverts images on workers, which allocate their results in the same memory', async () => {
    expect(await node(['build/examples/wasm/main.js'])).to.deep.equal({
      status: 0,
      stdout: '16 images inverted and checked; 32 buffers in the Wasm memory, 0 still live\n',
      stderr: '',
    });
  });
});
