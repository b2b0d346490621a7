import { randomBytes } from 'node:crypto';
import { getEventListeners } from 'node:events';
import { PassThrough, Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import fc from 'fast-check';
import { delimited, frames, IoBuffer, readAll } from 'slabpool';
import { bufferOf, cached, dirtyPool, EVERY_KIND, MIB, own } from '../support/allocators.js';
import { expect, rejection, stateOf } from '../support/expect.js';
import { reusing, turn } from '../support/frames.js';
import { HTTP_SERVERS, httpExchange } from '../support/peers.js';
import { socketPair } from '../support/sockets.js';
import { evenly } from '../support/splits.js';

describe('readAll', () => {
  for (const [kind, make] of EVERY_KIND) {
    it(`gives the bytes at any size, in pieces of any size, from a ${kind} allocator`, async () => {
      const allocator = kind === 'cached' ? dirtyPool(MIB) : make();
      const all = randomBytes(300_000);
      const lengths = fc.oneof(fc.nat(300), fc.nat(all.length));
      const property = fc.asyncProperty(
        lengths,
        fc.integer({ min: 50, max: 70_000 }),
        fc.boolean(),
        async (length, pieceBytes, isAnnounced) => {
          const bytes = all.subarray(0, length);
          const size = isAnnounced ? length : undefined;
          const body = await readAll(reusing(evenly(bytes, pieceBytes)), {
            allocator,
            size,
            maxBytes: length,
          });
          expect([body.equals(bytes), allocator.owns(body), body.isDerived]).to.deep.equal([
            true,
            true,
            false,
          ]);
          expect(stateOf(body)).to.deep.equal([0, length, length, -1]);
          body.release();
        },
      );
      await fc.assert(property, { seed: 5, numRuns: 60 });
    });
  }

  it("allocates once for a socket's bytes, and leaves no listener", async () => {
    const bytes = randomBytes(3 * MIB);
    for (const size of [bytes.length, undefined]) {
      const allocator = cached();
      const [client, server] = await socketPair();
      const listeners = () => server.eventNames().map((event) => getEventListeners(server, event).length);
      const before = listeners();
      client.end(bytes);
      expect(own(await readAll(server, { allocator, size })).equals(bytes)).to.equal(true);
      expect([allocator.stats().allocations, listeners()]).to.deep.equal([1, before]);
    }
  });

  it("leaves a source's buffers as they were, and releases those that reach no one else", async () => {
    const allocator = cached();
    const piece = own(bufferOf(allocator, 'a,b,'));
    const pieces = [piece, own(IoBuffer.wrap(Buffer.from('c'))), new DataView(Uint8Array.of(100).buffer)];
    expect(own(await readAll(pieces)).getText()).to.equal('a,b,cd');
    expect(own(await readAll(frames([piece], delimited({ delimiter: ',' })))).getText()).to.equal('ab');
  });

  it('refuses any length but the announced one', async () => {
    for (const size of [0, 2, 4]) {
      const source = new PassThrough().end('abc');
      expect((await rejection(readAll(source, { size }), 'ERR_BAD_DATA')).message).to.match(
        new RegExp(`${size} bytes.* 3`),
      );
      expect(source.destroyed).to.equal(true);
    }
  });

  it('refuses too much as soon as that is known, and stops an iterator', async () => {
    const cases = [
      [{ maxBytes: 100 }, 'ERR_TOO_LARGE', 101],
      [{ maxBytes: 100, size: 101 }, 'ERR_TOO_LARGE', 0],
      [{ size: 16 * MIB + 1 }, 'ERR_TOO_LARGE', 0],
      [{ size: 1e20 }, 'ERR_TOO_LARGE', 0],
      [{ allocator: cached({ maxBytes: 128 }) }, 'ERR_POOL_EXHAUSTED', 129],
      [{ allocator: cached({ maxBytes: 128 }), size: 129 }, 'ERR_POOL_EXHAUSTED', 0],
    ];
    for (const [options, code, expected] of cases) {
      let pulled = 0;
      const endless = (function* () {
        while (++pulled < 10_000) yield 'x';
      })();
      await rejection(readAll(endless, options), code);
      expect([pulled, endless.next().done]).to.deep.equal([expected, true]);
    }
  });

  for (const [name, makeServer] of Object.entries(HTTP_SERVERS)) {
    it(`leaves a request open for a 413: ${name}`, async () => {
      for (const size of [undefined, 200_000]) {
        const { client, answered, request, response } = await httpExchange(makeServer);
        client.write(Buffer.alloc(200_000));
        await rejection(readAll(request, { maxBytes: 100_000, size }), 'ERR_TOO_LARGE');
        expect(request.destroyed).to.equal(false);
        client.end();
        await text(request);
        response.writeHead(413).end();
        expect((await answered).statusCode).to.equal(413);
      }
    });
  }

  it('reads a stream that is paused or has another listener, and loses nothing after too much', async () => {
    for (const prepare of [
      (stream) => stream,
      (stream) => stream.pause(),
      (stream) => stream.on('readable', () => {}),
    ]) {
      expect(own(await readAll(prepare(new PassThrough().end('abc')))).getText()).to.equal('abc');
      const stream = prepare(Readable.from(['long', 'rest']));
      await rejection(readAll(stream, { maxBytes: 3 }), 'ERR_TOO_LARGE');
      await turn();
      expect(await text(stream)).to.equal('rest');
    }
  });

  it('waits for room, until that comes, or an abort, or the end of the allocator', async () => {
    const allocator = cached({ maxBytes: 64 });
    const everything = allocator.allocate(64);
    const aborter = new AbortController();
    const [first, second, third] = [aborter.signal, undefined, undefined].map((signal) =>
      readAll(['abc'], { allocator, signal }),
    );
    await turn();
    aborter.abort();
    await rejection(first, 'ABORT_ERR');
    everything.release();
    expect(own(await second).getText()).to.equal('abc');
    allocator.dispose();
    await rejection(third, 'ERR_DISPOSED');
  });

  it('refuses bad arguments, and leaves the source alone', async () => {
    const source = new PassThrough().end('abc');
    for (const options of [
      { size: Number.NaN },
      { size: '3' },
      { size: -1 },
      { maxBytes: -1 },
      { signal: 1 },
      { allocator: {} },
      3,
    ])
      await rejection(readAll(source, options), 'ERR_OUT_OF_RANGE');
    for (const bad of ['abc', Buffer.of(1), undefined, [1], { [Symbol.iterator]: () => ({ next() {} }) }])
      await rejection(readAll(bad), 'ERR_OUT_OF_RANGE');
    expect(await text(source)).to.equal('abc');
  });
});
