import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import { Allocator, CachedAllocator, IoBuffer, SimpleAllocator } from 'slabpool';
import { BUILT_IN, cached, EVERY_KIND, own } from '../support/allocators.js';
import { BAD_SIZES, expect, rejection, stateOf, throwsCode } from '../support/expect.js';
import { inProcess, spawn } from '../support/threads.js';

for (const [kind, make] of EVERY_KIND) {
  describe(`the ${kind} allocator`, () => {
    it("gives exact sizes, and never an earlier owner's bytes", () => {
      const allocator = make();
      for (const size of [0, 1, 63, 64, 65, 511, 513, 4097, 70_000, 3_000_001]) {
        for (let round = 0; round < 3; round++) {
          const buffer = allocator.allocate(size);
          expect(stateOf(buffer)).to.deep.equal([0, size, size, -1]);
          expect(buffer.equals(Buffer.alloc(size))).to.equal(true);
          buffer.sweep(0xff).release();
        }
      }
    });

    it('refuses a bad size, and changes nothing', async () => {
      const allocator = make({ leakDetection: 'off' });
      allocator.allocate(8).release();
      const before = allocator.stats();
      for (const bad of [...BAD_SIZES, 2 ** 31, undefined]) {
        throwsCode('ERR_OUT_OF_RANGE', () => allocator.allocate(bad));
        throwsCode('ERR_OUT_OF_RANGE', () => allocator.allocateUnsafe(bad));
        await rejection(allocator.allocateAsync(bad), 'ERR_OUT_OF_RANGE');
      }
      expect(allocator.stats()).to.deep.equal(before);
    });

    it('refuses to allocate once disposed, and leaves live buffers valid', async () => {
      const allocator = make();
      const buffer = own(allocator.allocate(4)).putInt(7);
      allocator[Symbol.dispose]();
      throwsCode('ERR_DISPOSED', () => allocator.allocate(4));
      await rejection(allocator.allocateAsync(4), 'ERR_DISPOSED');
      expect(own(IoBuffer.receive(buffer.share())).getInt(0)).to.equal(7);
      expect(buffer.allocator).to.equal(IoBuffer.getAllocator());
    });

    it('says how to cross threads when it, or its buffer, is cloned', () => {
      const allocator = make();
      for (const value of [allocator, own(allocator.allocate(1)), own(allocator.allocate(1))])
        expect(() => structuredClone(value)).to.throw(/crosses threads by share\(\), or by run\(\)/);
      expect(isDeepStrictEqual(allocator, make())).to.equal(false);
    });

    it('can be the default, and knows its own buffers', () => {
      const allocator = make();
      const before = own(IoBuffer.allocate(1));
      IoBuffer.setAllocator(allocator);
      expect([
        allocator.owns(own(IoBuffer.allocate(1))),
        allocator.owns(before),
        allocator.owns({}),
      ]).to.deep.equal([true, false, false]);
      expect(Allocator.attach(structuredClone(allocator.share()))).to.equal(allocator);
    });
  });
}

describe('allocator options', () => {
  it('are checked', () => {
    const bad = [{ name: 1 }, { name: 'x'.repeat(1025) }, { leakDetection: 'some' }, { onLeak: 1 }, 64, null];
    for (const options of bad)
      for (const Kind of [SimpleAllocator, CachedAllocator])
        throwsCode('ERR_OUT_OF_RANGE', () => new Kind(options));
    for (const maxBytes of [0, -1, 1.5, '8', Number.NaN, 2 ** 37])
      throwsCode('ERR_OUT_OF_RANGE', () => new CachedAllocator({ maxBytes }));
    throwsCode('ERR_OUT_OF_RANGE', () => IoBuffer.setAllocator({}));
    throwsCode('ERR_OUT_OF_RANGE', () => cached().watch({}));
  });

  it('have their defaults', async () => {
    const defaults = await inProcess(
      ({ IoBuffer, SimpleAllocator, CachedAllocator }) => ({
        isSimple: IoBuffer.getAllocator() instanceof SimpleAllocator,
        maxBytes: new CachedAllocator().stats().maxBytes,
        leakDetection: new CachedAllocator().snapshot().tracking.leakDetection,
      }),
      undefined,
      { SLABPOOL_LEAKS: '' },
    );
    expect(defaults).to.include({ isSimple: true, maxBytes: 2 ** 30, leakDetection: 'sampled' });
  });
});

describe('stats', () => {
  /** Carries out one order on a thread's list of buffers. It runs here and on workers. */
  function obey(IoBuffer, allocator, buffers, { verb, size, index, handle }) {
    if (verb === 'allocate') buffers.push(allocator.allocate(size));
    else if (verb === 'receive') buffers.push(IoBuffer.receive(handle));
    else if (verb === 'revoke') IoBuffer.revoke(handle);
    else if (verb === 'slice') buffers.push(buffers[index].slice());
    else if (verb === 'trim') allocator.trim();
    else return (verb === 'share' ? buffers[index] : buffers.splice(index, 1)[0])[verb]();
  }

  function classSize(size) {
    const step = size <= 512 ? 64 : 2 ** (Math.ceil(Math.log2(size)) - 4);
    return Math.max(Math.ceil(size / step), 1) * step;
  }

  const VERBS = [
    'allocate',
    'allocate',
    'release',
    'share',
    'transfer',
    'receive',
    'revoke',
    'slice',
    'trim',
  ];
  const order = fc.record({
    thread: fc.nat(2),
    verb: fc.constantFrom(...VERBS),
    size: fc.nat(100_000),
    pick: fc.nat(),
  });

  for (const [kind, make] of BUILT_IN) {
    it(`of the ${kind} allocator agree with an independent ledger, over three threads`, async () => {
      const allocator = make();
      const body = `({ IoBuffer, Allocator, data, listen, post }) => {
        const [allocator, buffers] = [Allocator.attach(data), []];
        listen((order) => post((${obey})(IoBuffer, allocator, buffers, order)));
      }`;
      const local = [];
      const remote = (worker) => (it) => worker.postMessage(it) ?? worker.next();
      const threads = [
        (it) => obey(IoBuffer, allocator, local, it),
        ...[1, 2].map(() => remote(spawn(body, allocator.share()))),
      ];
      const held = [[], [], []];
      const inFlight = [];
      let allocations = 0;

      async function perform({ thread, verb, size, pick }) {
        const [mine, tell] = [held[thread], threads[thread]];
        if (verb === 'allocate') allocations++;
        if (verb === 'allocate')
          mine.push({ bytes: allocator instanceof CachedAllocator ? classSize(size) : size });
        if (verb === 'allocate' || verb === 'trim') return tell({ verb, size });
        const from = verb === 'receive' || verb === 'revoke' ? inFlight : mine;
        if (from.length === 0) return;
        const index = pick % from.length;
        const [item] = verb === 'share' || verb === 'slice' ? [from[index]] : from.splice(index, 1);
        const handle = await tell({ verb, index, handle: item.handle });
        if (handle) inFlight.push({ handle, allocation: item });
        if (verb === 'receive' || verb === 'slice') mine.push(item.allocation ?? item);
      }

      const property = fc.asyncProperty(fc.array(order, { maxLength: 80, size: 'max' }), async (orders) => {
        for (const it of orders) {
          await perform(it);
          const live = [...new Set([...held.flat(), ...inFlight.map((ticket) => ticket.allocation)])];
          const liveBytes = live.reduce((sum, { bytes }) => sum + bytes, 0);
          expect(allocator.stats()).to.include({
            liveBuffers: live.length,
            liveBytes,
            handlesInFlight: inFlight.length,
            allocations,
          });
        }
        while (inFlight.length > 0) await perform({ thread: 0, verb: 'revoke', pick: 0 });
        for (const thread of [0, 1, 2])
          while (held[thread].length > 0) await perform({ thread, verb: 'release', pick: 0 });
      });
      await fc.assert(property, { seed: 11, numRuns: 25, endOnFailure: true });
    });
  }
});
