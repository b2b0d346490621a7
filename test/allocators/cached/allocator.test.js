import fc from 'fast-check';
import { IoBuffer } from 'slabpool';
import { RunIndex } from '../../../build/allocators/cached/pages/run-index.js';
import { bytesOfClass, sizeClassOf } from '../../../build/allocators/cached/pool/size-classes.js';
import { LARGE_MIX, MixedLoad, SMALL_MIX } from '../../../build/scripts/mixed-load.js';
import { cached, KIB, MIB, own } from '../../support/allocators.js';
import { expect, throwsCode } from '../../support/expect.js';
import { inProcess, spawn } from '../../support/threads.js';

const allocateMany = (allocator, count, size) =>
  Array.from({ length: count }, () => allocator.allocateUnsafe(size));

describe('the cached allocator', () => {
  it('rounds to the least size class that fits, wasting under 12.5% above 512 bytes', () => {
    const property = fc.property(fc.oneof(fc.nat(5000), fc.nat(2 ** 31 - 1)), (size) => {
      const sizeClass = sizeClassOf(size);
      const bytes = bytesOfClass(sizeClass);
      return (
        bytes >= size &&
        (sizeClass === 0 || bytesOfClass(sizeClass - 1) < size) &&
        (size <= 512 || bytes < size * 1.125)
      );
    });
    fc.assert(property, { seed: 1, numRuns: 5000, examples: [[0], [512], [513], [2 ** 31 - 1]] });
  });

  it('finds the tightest run of free pages, the lowest of equals, and the open end last', () => {
    const length = fc.integer({ min: 1, max: 70 });
    const marks = fc.array(fc.tuple(fc.nat(), length, fc.boolean()), { maxLength: 60, size: 'max' });
    const property = fc.property(fc.integer({ min: 1, max: 700 }), marks, length, (size, changes, wanted) => {
      const pages = new Array(size).fill(0);
      const index = new RunIndex(size);
      for (const [at, most, isTaken] of changes) {
        pages.fill(Number(isTaken), at % size, (at % size) + most);
        index.mark(at % size, Math.min(most, size - (at % size)), isTaken);
      }
      const runs = [...pages.join('').matchAll(/0+/g)].map(({ index, 0: run }) => [index, run.length]);
      // A search that fails makes the index cover the whole pool. Runs of 32 and up count as equals.
      expect([index.find(size + 1), index.longest]).to.deep.equal([
        -1,
        Math.max(0, ...runs.map(([, it]) => it)),
      ]);
      const isOpen = (end) => end === size && size >= 32 && Number.isInteger(Math.log2(size));
      const costOf = ([start, it]) => (isOpen(start + it) ? 33 : Math.min(it, 32));
      const [tightest] = runs.filter(([, it]) => it >= wanted).sort((a, b) => costOf(a) - costOf(b));
      expect(index.find(wanted)).to.equal(tightest?.[0] ?? -1);
    });
    fc.assert(property, {
      seed: 2,
      numRuns: 3000,
      examples: [
        [64, [[3, 20, true]], 2],
        [256, [[40, 70, true]], 33],
      ],
    });
  });

  it('keeps buffers apart in a pool of any size, and then fits the largest that it can', () => {
    const steps = fc.array(fc.tuple(fc.double({ min: 0, max: 1, noNaN: true }), fc.nat()), {
      maxLength: 150,
      size: 'max',
    });
    const property = fc.property(
      fc.integer({ min: 6, max: 26 }),
      fc.nat(63),
      steps,
      (power, extra, choices) => {
        const allocator = cached({ maxBytes: 2 ** power + extra });
        const live = [];
        for (const [scale, pick] of choices) {
          if (pick % 3 === 0) live.splice(pick % (live.length || 1), 1)[0]?.release();
          try {
            live.push(allocator.allocateUnsafe(Math.floor(2 ** (scale * (power - 1)))));
          } catch (error) {
            expect(error.code).to.equal('ERR_POOL_EXHAUSTED');
          }
        }
        const views = live.map((buffer) => buffer.bytes()).sort((a, b) => a.byteOffset - b.byteOffset);
        for (const [index, view] of views.slice(1).entries())
          expect(view.byteOffset).to.be.at.least(views[index].byteOffset + views[index].length);
        for (const buffer of live) buffer.release();
        allocator.allocateUnsafe(2 ** power).release();
      },
    );
    fc.assert(property, { seed: 3, numRuns: 60 });
  });

  it('explains a full pool, and works on afterwards', () => {
    const allocator = cached({ name: 'uploads', maxBytes: MIB });
    const live = Array.from({ length: 1024 }, () => own(allocator.allocate(KIB)));
    const { message } = throwsCode('ERR_POOL_EXHAUSTED', () => allocator.allocate(4 * KIB));
    expect(message).to.match(
      /"uploads" cannot fit 4 KiB: 1 MiB of 1 MiB are live in 1024 buffers.*free run is 0 B.*allocateAsync/,
    );
    expect(throwsCode('ERR_POOL_EXHAUSTED', () => allocator.allocate(2 * MIB)).message).to.include(
      'No release can make room',
    );
    for (const buffer of live.slice(8, 12)) buffer.release();
    own(allocator.allocate(4 * KIB));
    expect(allocator.stats()).to.include({ refusals: 2, liveBytes: MIB, freeBytes: 0, unusedBytes: 0 });
  });

  it('dissolves empty slabs on trim, and remembers the peak', () => {
    const allocator = cached();
    own(allocator.allocate(64));
    for (let round = 0; round < 3; round++) allocator.allocate(MIB).release();
    expect(allocator.trim()).to.equal(MIB);
    expect(allocator.stats()).to.include({
      slabBytes: 32 * KIB,
      peakSlabBytes: MIB + 32 * KIB,
      allocations: 4,
      reuses: 2,
    });
  });

  it('reuses idle slabs for other sizes without being asked', () => {
    const load = new MixedLoad(cached({ maxBytes: 1024 * MIB, leakDetection: 'off' }), 32 * MIB);
    for (const mix of [SMALL_MIX, LARGE_MIX]) load.turnOver(20, mix);
    const smallSlabs = load.allocator.snapshot().slabs.filter((slab) => slab.chunkBytes <= 4096);
    load.releaseAll();
    expect(smallSlabs.length).to.be.below(100);
  });

  for (const [makers, least, most] of [
    ['one thread makes', 0, 1 / 16],
    ['two threads make', 1 / 16, 1 / 6],
  ]) {
    it(`keeps idle only 8 MiB and a share of what is live, when ${makers} slabs`, async () => {
      const allocator = cached({ maxBytes: 1024 * MIB, purgeAfterMs: Number.POSITIVE_INFINITY });
      if (makers === 'two threads make') {
        const allocateOne = ({ Allocator, data, post }) =>
          post(Allocator.attach(data).allocate(64).release());
        await spawn(allocateOne, allocator.share()).next();
      }
      allocateMany(allocator, 192, MIB).map(own);
      for (const buffer of allocateMany(allocator, 2048, 64 * KIB)) buffer.release();
      allocateMany(allocator, 64, MIB).map(own);
      const { slabBytes, liveBytes } = allocator.stats();
      expect((slabBytes - liveBytes - 8 * MIB) / liveBytes).to.be.within(least, most);
    });
  }

  for (const where of ['this thread', 'another thread']) {
    it(`finds chunks that ${where} frees after a search has failed`, async () => {
      const allocator = cached({ leakDetection: 'off', purgeAfterMs: Number.POSITIVE_INFINITY });
      const worker = spawn(({ IoBuffer, listen, post }) =>
        listen((handles) => post(handles.map((it) => IoBuffer.receive(it).release()).length)),
      );
      // More are freed than a thread keeps as spares, and no slab empties.
      const freed = allocateMany(allocator, 8192, 64)
        .map(own)
        .filter((_, index) => index % 2 === 0);
      const before = allocator.stats().slabBytes;
      if (where === 'this thread') for (const buffer of freed) buffer.release();
      else {
        worker.postMessage(freed.map((buffer) => buffer.transfer()));
        await worker.next();
      }
      allocateMany(allocator, freed.length, 64).map(own);
      expect(allocator.stats().slabBytes).to.equal(before);
    });
  }

  it('fits one buffer of its whole size while a worker that used it sits blocked', async () => {
    const allocator = cached();
    const worker = spawn(({ Allocator, data, post, block }) => {
      const pool = Allocator.attach(data);
      for (const buffer of Array.from({ length: 3000 }, (_, index) => pool.allocate(index * 7)))
        buffer.release();
      post('done');
      block();
    }, allocator.share());
    await worker.next();
    expect(own(allocator.allocate(64 * MIB)).capacity).to.equal(64 * MIB);
  });

  it('stays flat when one thread only allocates and another only releases', async () => {
    const allocator = cached();
    const worker = spawn(({ IoBuffer, listen, post }) =>
      listen((handles) => post(handles.map((it) => IoBuffer.receive(it).release()).length)),
    );
    for (let round = 0; round < 300; round++) {
      worker.postMessage(
        Array.from({ length: 99 }, (_, index) =>
          allocator.allocateUnsafe([100, 4096, 70_000][index % 3]).transfer(),
        ),
      );
      await worker.next();
    }
    expect(allocator.stats().peakSlabBytes).to.be.below(3 * MIB);
  });

  it('works to the last byte of 8 GiB', () => {
    const allocator = cached({ maxBytes: 2 ** 33 });
    const sizes = [
      2 ** 31 - 1,
      3 * 2 ** 28,
      3 * 2 ** 28,
      2 ** 31 - 1,
      2 ** 29,
      2 ** 30,
      ...[29, 28, 27, 26, 25, 24, 24].map((power) => 2 ** power),
    ];
    const buffers = sizes.map((size, index) => own(allocator.allocate(size)).putInt(size - 4, index + 1));
    throwsCode('ERR_POOL_EXHAUSTED', () => allocator.allocate(1));
    for (const [index, buffer] of buffers.entries()) {
      const tail = own(IoBuffer.receive(buffer.getSlice(buffer.capacity - 300, 300).transfer()));
      expect([tail.indexOf(index + 1), tail.getBytes(300).readInt32BE(296)]).to.deep.equal([299, index + 1]);
      expect(tail.clear().putPrefixedString('é'.repeat(99)).flip().getPrefixedString()).to.equal(
        'é'.repeat(99),
      );
    }
    const { byteOffset, length } = buffers.at(-1).bytes();
    expect(byteOffset + length).to.equal(2 ** 33);
  });

  it('does not stop the process from spawning, however much is reserved', async () => {
    const { status } = await inProcess(async ({ CachedAllocator, load }) => {
      globalThis.pools = Array.from({ length: 500 }, () => new CachedAllocator());
      return { status: (await load('node:child_process')).spawnSync(process.execPath, ['-v']).status };
    });
    expect(status).to.equal(0);
  });

  it('touches next to no memory while unused', async () => {
    const { bytesEach } = await inProcess(({ CachedAllocator }) => {
      const before = process.memoryUsage.rss();
      const pools = Array.from({ length: 10 }, () => new CachedAllocator());
      for (const pool of pools) pool.snapshot();
      return { bytesEach: (process.memoryUsage.rss() - before) / pools.length };
    });
    expect(bytesEach).to.be.below(2 * MIB);
  });
});
