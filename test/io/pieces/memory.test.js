import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { frames, lengthField, lines, readAll, readBlocks } from 'slabpool';
import { cached, cleanups, custom, KIB, MIB, own, simple } from '../../support/allocators.js';
import { expect, rejection } from '../../support/expect.js';
import { prefixed, textsOf, turn } from '../../support/frames.js';
import { evenly } from '../../support/splits.js';
import { scratchFolder } from '../../support/threads.js';

/** Each reads one thing of an announced size from a peer that has sent its first bytes. */
const READERS = {
  frames: (peer, size, first, options) => {
    peer.write(prefixed(first, size));
    return frames(peer, lengthField(), options)
      .next()
      .then((step) => step.value);
  },
  readAll: (peer, size, first, options) => {
    peer.write(first);
    return readAll(peer, { ...options, size });
  },
};

for (const [name, read] of Object.entries(READERS)) {
  describe(`the memory of ${name}`, () => {
    function stalledPeers(count, size, first, allocator) {
      const peers = Array.from({ length: count }, () => new PassThrough());
      const outcomes = peers.map((peer) => read(peer, size, first, { allocator }));
      cleanups.push(async () => {
        for (const peer of peers) peer.destroy();
        await Promise.allSettled(outcomes);
      });
      return { peers, outcomes };
    }

    async function readWhole(bytes, allocator) {
      const peer = new PassThrough();
      const outcome = read(peer, bytes.length, bytes.subarray(0, 1), { allocator });
      peer.end(bytes.subarray(1));
      const whole = await outcome;
      expect(whole.equals(bytes)).to.equal(true);
      whole.release();
    }

    it('is none for 1,000 peers that announce much and send little', async () => {
      for (const allocator of [cached({ maxBytes: 16 * MIB }), simple(), custom()]) {
        const before = process.memoryUsage().arrayBuffers;
        stalledPeers(1000, 16 * MIB, Buffer.of(1), allocator);
        await turn();
        expect(allocator.stats().allocations).to.equal(0);
        expect(process.memoryUsage().arrayBuffers - before).to.be.below(MIB);
        await readWhole(Buffer.alloc(16 * MIB, 7), allocator);
      }
    });

    it('is an eighth of the pool for 1,000 that stall half way, and gives way to a good one', async () => {
      const allocator = cached({ maxBytes: MIB });
      const bytes = randomBytes(8 * KIB);
      const { peers, outcomes } = stalledPeers(1000, bytes.length, bytes.subarray(0, 4 * KIB), allocator);
      await turn();
      expect(allocator.stats().liveBytes).to.equal(MIB / 8);
      await readWhole(randomBytes(MIB), allocator);
      // The first had a reservation, and the last had none.
      for (const index of [0, 999]) {
        peers[index].end(bytes.subarray(4 * KIB));
        expect(own(await outcomes[index]).equals(bytes)).to.equal(true);
      }
    });

    it('is none of a custom allocator until all has arrived', async () => {
      const allocator = custom();
      stalledPeers(1, 100, Buffer.alloc(99), allocator);
      await turn();
      expect(allocator.stats().allocations).to.equal(0);
    });
  });
}

describe('input that must wait for room', () => {
  const bytes = randomBytes(20 * MIB);

  async function* slowly(whole) {
    for (const piece of evenly(whole, 256 * KIB)) yield await piece;
  }

  for (const isAnnounced of [true, false]) {
    it(`all gets through: 48 bodies of 4 MiB in 16 MiB, ${isAnnounced ? '' : 'un'}announced`, async () => {
      const allocator = cached({ maxBytes: 16 * MIB });
      const uploads = Array.from({ length: 48 }, async (_, index) => {
        const sent = bytes.subarray(index, index + 4 * MIB);
        const body = await readAll(slowly(sent), { allocator, size: isAnnounced ? sent.length : undefined });
        await turn();
        expect(body.equals(sent)).to.equal(true);
        body.release();
      });
      await Promise.all(uploads);
      expect(allocator.stats().waits).to.be.above(0);
    });
  }

  it('needs no more than its own length: 20 MiB of unknown length in 64 MiB, and in 20 MiB', async () => {
    for (const allocator of [cached({ maxBytes: 64 * MIB }), cached({ maxBytes: 20 * MIB })]) {
      for (let round = 0; round < 3; round++)
        (await readAll(slowly(bytes), { allocator, maxBytes: 32 * MIB })).release();
      expect(allocator.stats().waits).to.equal(0);
    }
  });

  it('does not wait for memory that it holds itself', async () => {
    const path = join(scratchFolder(), 'lines');
    const texts = Array.from({ length: 20 }, (_, index) => `${index}`.repeat(index * 20));
    writeFileSync(path, texts.join('\n'));
    const allocator = cached({ maxBytes: KIB });
    const file = await open(path);
    cleanups.push(() => file.close());
    const blocks = readBlocks(file, { allocator, blockBytes: KIB });
    expect(await textsOf(blocks, lines(), { allocator, waitForRoom: true })).to.deep.equal(texts);
  });

  it('comes in order with waitForRoom, and is refused without', async () => {
    const texts = [10, 3000, 0, 2500, 70].map((length) => 'é'.repeat(length / 2));
    const inputs = [
      [lengthField(), Buffer.concat(texts.map((text) => prefixed(text)))],
      [lines(), Buffer.from(`\ufeff${texts.join('\n')}`, 'utf16le')],
    ];
    for (const [decoder, input] of inputs) {
      for (const pieceBytes of [7, 3000, input.length]) {
        const allocator = cached({ maxBytes: 4 * KIB });
        const pieces = evenly(input, pieceBytes);
        const everything = allocator.allocate(4 * KIB);
        await rejection(textsOf(pieces, decoder, { allocator }), 'ERR_POOL_EXHAUSTED');
        setImmediate(() => everything.release());
        const found = [];
        for await (const frame of frames(pieces, decoder, { allocator, waitForRoom: true })) {
          found.push(frame.getText());
          setImmediate(() => frame.release());
        }
        await turn();
        expect(found).to.deep.equal(texts);
      }
    }
  });

  it('stops waiting at an abort, a return or the failure of its source, or if it can never fit', async () => {
    const allocator = cached({ maxBytes: 64 });
    const everything = allocator.allocate(64);
    const aborter = new AbortController();
    const sources = [0, 1, 2].map(() => new PassThrough());
    const iterators = sources.map((source, index) => {
      source.write('a\n');
      return frames(source, lines(), {
        allocator,
        waitForRoom: true,
        signal: index ? undefined : aborter.signal,
      });
    });
    const steps = iterators.map((iterator) =>
      iterator.next().then(
        (step) => step.done,
        (error) => error.message,
      ),
    );
    await turn();
    expect(allocator.stats().waits).to.equal(3);
    aborter.abort();
    await iterators[1].return();
    sources[2].destroy(new Error('reset'));
    expect(await Promise.all(steps)).to.deep.equal(['The operation was aborted', true, 'reset']);
    await rejection(
      textsOf(['x'.repeat(65)], lines(), { allocator, waitForRoom: true }),
      'ERR_POOL_EXHAUSTED',
    );
    everything.release();
    await turn();
    expect(allocator.stats().allocations).to.equal(1);
  });
});
