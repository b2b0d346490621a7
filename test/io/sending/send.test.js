import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createWriteStream, readFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { buffer as collect } from 'node:stream/consumers';
import { CompositeBuffer, connectBlocks, frames, lines, send } from 'slabpool';
import { bufferOf, cached, MIB, own } from '../../support/allocators.js';
import { expect, rejection, until } from '../../support/expect.js';
import { listen, socketPair, untilReading } from '../../support/sockets.js';
import { scratchFolder } from '../../support/threads.js';

function churn(allocator, size) {
  for (const buffer of Array.from({ length: 4 }, () => allocator.allocateUnsafe(size).sweep(0xee)))
    buffer.release();
}

describe('send', () => {
  const destinations = {
    socket: socketPair,
    PassThrough: () => new Array(2).fill(new PassThrough({ highWaterMark: 64 * MIB })),
  };
  for (const [name, connect] of Object.entries(destinations)) {
    it(`gives a paused ${name} the right bytes, though they were released and the pool churned`, async () => {
      const allocator = cached();
      const [writable, readable] = await connect();
      const parts = Array.from({ length: 24 }, () => randomBytes(MIB));
      const sends = parts.map((part) => {
        const buffer = bufferOf(allocator, part);
        const sent = send(writable, buffer);
        expect(buffer.position).to.equal(0);
        buffer.release();
        churn(allocator, MIB);
        return sent;
      });
      writable.end();
      await new Promise(setImmediate);
      expect(allocator.stats().liveBuffers > 0).to.equal(name === 'socket');
      churn(allocator, MIB);
      expect((await collect(readable)).equals(Buffer.concat(parts))).to.equal(true);
      await Promise.all(sends);
    });
  }

  it("gathers a composite into one write of the pool's own memory", async () => {
    const allocator = cached();
    const path = join(scratchFolder(), 'out');
    const writes = [];
    const fs = await import('node:fs');
    const writev = (fd, chunks, ...rest) => [
      writes.push(chunks.map((chunk) => chunk.buffer instanceof SharedArrayBuffer)),
      fs.writev(fd, chunks, ...rest),
    ];
    const file = createWriteStream(path, { fs: { ...fs, writev } });
    await once(file, 'ready');
    await send(
      file,
      own(new CompositeBuffer(['a', 'bc', 'def'].map((text) => own(bufferOf(allocator, text))))),
    );
    await send(file, own(allocator.allocate(0)));
    await once(file.end(), 'close');
    expect([readFileSync(path, 'utf8'), writes]).to.deep.equal(['abcdef', [[true, true, true]]]);
  });

  it('waits for a slow destination, and rejects if that is destroyed', async () => {
    const buffer = own(cached().allocate(32 * MIB));
    for (const writable of [new PassThrough(), (await socketPair())[0]]) {
      let isSettled = false;
      const sends = Array.from({ length: writable instanceof PassThrough ? 2 : 20 }, () =>
        rejection(send(writable, buffer)).finally(() => (isSettled = true)),
      );
      await new Promise(setImmediate);
      expect(isSettled).to.equal(false);
      writable.destroy();
      await Promise.all(sends);
      await rejection(send(writable, buffer), 'ERR_STREAM_CLOSED');
    }
    await rejection(send({}, buffer), 'ERR_OUT_OF_RANGE');
    const file = await open(join(scratchFolder(), 'file'), 'w');
    expect((await rejection(send(file, buffer), 'ERR_OUT_OF_RANGE')).message).to.include(
      'createWriteStream()',
    );
    await file.close();
    await rejection(send(new PassThrough(), Buffer.of(1)), 'ERR_OUT_OF_RANGE');
  });
});

describe('connectBlocks', () => {
  async function connected(allocator, blockBytes) {
    const { target, accepted } = await listen();
    return { ...connectBlocks(target, { allocator, blockBytes }), peer: await accepted };
  }

  it('reads into the pool, no faster than it is consumed', async () => {
    const allocator = cached();
    const { socket, blocks, peer } = await connected(allocator);
    const closed = once(socket, 'close');
    const bytes = randomBytes(8 * MIB);
    peer.end(bytes);
    const received = [];
    for await (const block of blocks) {
      await new Promise(setImmediate);
      expect([allocator.owns(block), allocator.stats().liveBuffers <= 4]).to.deep.equal([true, true]);
      received.push(block.getBytes(block.remaining));
      block.release();
    }
    await closed;
    expect(Buffer.concat(received).equals(bytes)).to.equal(true);
  });

  it('feeds frames, and holds nothing after a break', async () => {
    const allocator = cached();
    const { socket, blocks, peer } = await connected(allocator, 8);
    peer.on('error', () => {}).write('first line\nsecond line\n');
    for await (const line of frames(blocks, lines(), { allocator })) {
      expect(line.getString()).to.equal('first line');
      line.release();
      break;
    }
    expect([socket.destroyed, allocator.stats().liveBuffers]).to.deep.equal([true, 0]);
  });

  it('fails when the pool is full, or the connection is reset', async () => {
    const allocator = cached({ maxBytes: 64 });
    const full = await connected(allocator, 64);
    full.peer.on('error', () => {}).write(Buffer.alloc(64));
    (await full.blocks.next()).value.release();
    await rejection(full.blocks.next(), 'ERR_POOL_EXHAUSTED');
    await until(() => allocator.stats().liveBuffers === 0);
    const reset = await connected(allocator, 64);
    await untilReading();
    reset.peer.resetAndDestroy();
    await rejection(reset.blocks.next(), 'ECONNRESET');
  });
});
