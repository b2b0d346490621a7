import { getEventListeners } from 'node:events';
import { cached, custom, KIB, own } from '../support/allocators.js';
import { expect, rejection } from '../support/expect.js';
import { inProcess, spawn } from '../support/threads.js';

const POOL = 64 * KIB;

for (const [kind, make] of Object.entries({ cached, custom })) {
  describe(`allocateAsync of the ${kind} allocator`, () => {
    it('serves waiters in order, so that small ones do not starve a large one', async () => {
      const allocator = make({ maxBytes: POOL });
      const half = allocator.allocate(POOL / 2).sweep(1);
      const served = [];
      const waits = [POOL, 64, 128].map(async (size) => {
        const buffer = await allocator.allocateAsync(size);
        served.push([size, buffer.equals(Buffer.alloc(size))]);
        buffer.release();
      });
      await new Promise(setImmediate);
      expect(served).to.deep.equal([]);
      half.release();
      await Promise.all(waits);
      expect(served).to.deep.equal([
        [POOL, true],
        [64, true],
        [128, true],
      ]);
      expect(allocator.stats()).to.include({ waits: 3, refusals: 0 });
    });

    for (const fate of ['releases', 'is killed']) {
      it(`wakes when a worker ${fate}`, async () => {
        const allocator = make({ maxBytes: POOL });
        const worker = spawn(async ({ IoBuffer, data, post, next, block }) => {
          const buffer = IoBuffer.receive(data);
          post('holding');
          await next();
          buffer.release();
          block();
        }, allocator.allocate(POOL).transfer());
        await worker.next();
        const waiting = allocator.allocateAsync(POOL);
        if (fate === 'releases') worker.postMessage(0);
        else worker.terminate();
        expect(own(await waiting).capacity).to.equal(POOL);
      });
    }

    it('takes nothing when aborted, and lets the next waiter go', async () => {
      const allocator = make({ maxBytes: POOL });
      own(allocator.allocate(POOL / 2));
      const [first, second] = [new AbortController(), new AbortController()];
      const aborted = [POOL, 64].map((size) => rejection(allocator.allocateAsync(size, first), 'ABORT_ERR'));
      const next = allocator.allocateAsync(64, second);
      first.abort('enough');
      expect((await Promise.all(aborted))[0]).to.include({ name: 'AbortError', cause: 'enough' });
      own(await next);
      await rejection(allocator.allocateAsync(1, first), 'ABORT_ERR');
      await rejection(allocator.allocateAsync(1, { signal: 1 }), 'ERR_OUT_OF_RANGE');
      expect([allocator.stats().liveBuffers, getEventListeners(second.signal, 'abort')]).to.deep.equal([
        2,
        [],
      ]);
    });

    it('queues behind a waiter that is about to be served', async () => {
      const allocator = make({ maxBytes: POOL });
      const all = allocator.allocate(POOL);
      const first = allocator.allocateAsync(POOL);
      all.release();
      const second = allocator.allocateAsync(POOL);
      (await first).release();
      expect(own(await second).capacity).to.equal(POOL);
    });

    it('rejects what can never fit, and waiters when disposed', async () => {
      const allocator = make({ maxBytes: POOL });
      await rejection(allocator.allocateAsync(POOL + 1), 'ERR_POOL_EXHAUSTED');
      own(allocator.allocate(POOL));
      const waits = [1, 2].map((size) => rejection(allocator.allocateAsync(size), 'ERR_DISPOSED'));
      // They are asleep by now, and only the disposal can wake them.
      await new Promise(setImmediate);
      allocator.dispose();
      await Promise.all(waits);
    });
  });
}

describe('a pending allocateAsync', () => {
  it('keeps the process alive, and only until it settles', async () => {
    const { capacity } = await inProcess(async ({ CachedAllocator }) => {
      const allocator = new CachedAllocator({ maxBytes: 4096 });
      const all = allocator.allocate(4096);
      setTimeout(() => all.release(), 100).unref();
      return { capacity: (await allocator.allocateAsync(64)).capacity };
    });
    expect(capacity).to.equal(64);
  });

  it("lets timers run while its own thread's releases keep serving it", async () => {
    const allocator = cached({ maxBytes: 64 });
    let hasFired = false;
    setTimeout(() => (hasFired = true), 5);
    let turns = 0;
    const produce = async () => {
      while (!hasFired && turns++ < 3e6) (await await allocator.allocateAsync(64)).release();
    };
    await Promise.all([1, 2, 3, 4].map(produce));
    expect([hasFired, allocator.stats().waits > 0]).to.deep.equal([true, true]);
  });

  it('does not keep its allocator alive once it has been aborted', async () => {
    const { isAlive } = await inProcess(async ({ CachedAllocator, collect, sleep }) => {
      const reference = await (async () => {
        const allocator = new CachedAllocator({ maxBytes: 64, leakDetection: 'off' });
        allocator.allocate(64);
        const stopping = new AbortController();
        const waiting = allocator.allocateAsync(64, stopping).catch(() => {});
        await sleep(10);
        stopping.abort('enough');
        await waiting;
        return new WeakRef(allocator);
      })();
      await collect();
      await collect();
      return { isAlive: reference.deref() !== undefined };
    });
    expect(isAlive).to.equal(false);
  });

  it('misses no release, as two threads take turns with one chunk', async () => {
    const allocator = cached({ maxBytes: 64 });
    const body = async ({ Allocator, data }) => {
      const pool = Allocator.attach(data);
      for (let turn = 0; turn < 20_000; turn++) (await pool.allocateAsync(64)).release();
    };
    await Promise.all([1, 2].map(() => spawn(body, allocator.share()).exited));
    expect(allocator.stats()).to.include({ allocations: 40_000, reclaimed: 0 });
  });
});
