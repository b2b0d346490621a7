import { cached, KIB, MIB, own } from '../../support/allocators.js';
import { expect, throwsCode } from '../../support/expect.js';
import { spawn } from '../../support/threads.js';

const PAGE = 32 * KIB;

describe('a full pool', () => {
  it('finds a chunk, a run and an empty slab wherever they are freed', () => {
    const allocator = cached({ maxBytes: 1024 * MIB, leakDetection: 'off' });
    const halves = Array.from({ length: 65_536 }, () => own(allocator.allocateUnsafe(PAGE / 2)));
    for (const index of [0, 30, 510, 8190, 65_532]) {
      throwsCode('ERR_POOL_EXHAUSTED', () => allocator.allocate(PAGE / 2));
      halves[index].release();
      halves[index] = own(allocator.allocateUnsafe(PAGE / 2));
      throwsCode('ERR_POOL_EXHAUSTED', () => allocator.allocate(64));
      for (const half of halves.slice(index, index + 4)) half.release();
      expect(throwsCode('ERR_POOL_EXHAUSTED', () => allocator.allocate(3 * PAGE)).message).to.include(
        'free run is 64 KiB',
      );
      expect(own(allocator.allocateUnsafe(2 * PAGE)).bytes().byteOffset).to.equal((index * PAGE) / 2);
    }
  });

  it('lets sparse slabs drain into the lower ones', () => {
    const allocator = cached({ leakDetection: 'off' });
    const all = Array.from({ length: 3200 }, () => allocator.allocate(KIB));
    const live = all.filter((buffer, index) => index % 32 === 0 || buffer.release());
    for (let round = 0; round < 100; round++) {
      // As the purger's look at the slabs would, this makes each one's next release report.
      allocator.trim();
      for (const [index, buffer] of live.entries()) live[index] = buffer.release() ?? allocator.allocate(KIB);
    }
    allocator.trim();
    expect(allocator.stats().slabBytes).to.be.at.most(8 * PAGE);
    for (const buffer of live) buffer.release();
  });

  it('tells a buffer that cannot grow why, and does not tell it to wait', () => {
    const buffer = own(cached({ name: 'small', maxBytes: MIB }).allocate(512 * KIB));
    for (const capacity of [768 * KIB, 2 * MIB]) {
      const { message } = throwsCode('ERR_POOL_EXHAUSTED', () => buffer.expand(capacity));
      expect(message).to.match(/512 KiB cannot grow.*"small" cannot fit.*the old and the new memory at once/);
      expect(message).not.to.include('allocateAsync');
    }
  });

  for (const call of ['allocate', 'release', 'trim']) {
    it(`has room for others while a thread is paused at any step of ${call}`, async () => {
      const allocator = cached({ maxBytes: 1024 * PAGE, purgeAfterMs: Number.POSITIVE_INFINITY });
      const pages = Array.from({ length: 1024 }, () => own(allocator.allocateUnsafe(PAGE)));
      // One long run, and above it the tightest.
      for (const page of [...pages.slice(0, 16), pages[900]]) page.release();
      allocator.trim();
      const gate = new Int32Array(new SharedArrayBuffer(4));
      const worker = spawn(
        ({ Allocator, data, post }) => {
          const pool = Allocator.attach(data.pool);
          const buffer = data.call === 'allocate' ? undefined : pool.allocate(2 ** 14);
          if (data.call === 'trim') buffer.release();
          else pool.trim();
          const { wait } = Atomics;
          let steps = 0;
          for (const name of ['compareExchange', 'store', 'add']) {
            const real = Atomics[name];
            Atomics[name] = (...args) => [real(...args), post('paused'), wait(data.gate, 0, steps++)][0];
          }
          globalThis.kept = {
            allocate: () => pool.allocate(2 ** 15),
            release: () => buffer.release(),
            trim: () => pool.trim(),
          }[data.call]();
          post('done');
        },
        { pool: allocator.share(), gate, call },
      );
      while ((await worker.next()) === 'paused') {
        for (const size of [64, PAGE, 4 * PAGE]) allocator.allocate(size).release();
        Atomics.add(gate, 0, 1);
        Atomics.notify(gate, 0);
      }
      expect(gate[0]).to.be.above(1);
    });
  }
});
