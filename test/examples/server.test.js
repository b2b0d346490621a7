import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:net';
import { buffer as collect } from 'node:stream/consumers';
import { MAX_FRAME_BYTES, PIPELINE, startServer } from '../../build/examples/server/server.js';
import { checked, cleanups } from '../support/allocators.js';
import { expect, until } from '../support/expect.js';
import { node } from '../support/threads.js';

async function start() {
  const errors = [];
  const server = await startServer(0, (error) => errors.push(error.code));
  cleanups.push(server.close);
  const client = connect(server.port, '127.0.0.1').on('error', () => {});
  cleanups.push(() => client.destroy());
  return { allocator: checked(server.allocator), client, errors };
}

function framed(bytes) {
  const frame = Buffer.concat([Buffer.alloc(4), bytes]);
  frame.writeUInt32BE(bytes.length);
  return frame;
}

describe('the example server', () => {
  it('answers pipelined requests in order, after the client has half closed', async () => {
    const { client, errors } = await start();
    const requests = Array.from({ length: 200 }, (_, index) => randomBytes((index * 7919) % 90_000));
    client.end(Buffer.concat(requests.map(framed)));
    const expected = Buffer.concat(requests.map((request) => framed(request.reverse())));
    expect([(await collect(client)).equals(expected), errors]).to.deep.equal([true, []]);
  });

  it('stays within its bound for a client that never reads', async () => {
    const { allocator, client } = await start();
    const frame = framed(Buffer.alloc(MAX_FRAME_BYTES));
    for (let count = 0; count < 400; count++) client.write(frame);
    await until(() => allocator.stats().allocations > 2 * PIPELINE);
    for (
      let seen = 0;
      seen !== allocator.stats().allocations;
      await new Promise((resolve) => setTimeout(resolve, 300))
    )
      seen = allocator.stats().allocations;
    expect(client.writableLength).to.be.above(0);
    expect(allocator.stats().peakSlabBytes).to.be.at.most((2 * PIPELINE + 2) * 1.25 * MAX_FRAME_BYTES);
    client.resetAndDestroy();
    await until(() => allocator.stats().liveBuffers === 0);
  });

  it('drops a client that announces too much', async () => {
    const { client, errors } = await start();
    client.write(Buffer.of(0x7f, 0, 0, 0));
    await once(client.resume(), 'close');
    expect(errors).to.deep.equal(['ERR_FRAME_TOO_LONG']);
  });
});

describe('the leak example', () => {
  it('names the line of its planted leak', async () => {
    const { status, stdout, stderr } = await node(['build/examples/leak/main.js']);
    expect(status, stdout + stderr).to.equal(0);
    expect(stdout).to.match(
      /in 60 buffers\.\n\n1\. About .*\nAllocated\n +at thumbnail .*leak.worker\.cts:5:[\s\S]*dashboard is at/,
    );
  });
});
