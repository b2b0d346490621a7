import { expect } from '../support/expect.js';
import { holdOne, inProcess, node } from '../support/threads.js';

describe('a thread is recovered only on evidence that it has stopped', () => {
  for (const where of ['workerData', 'environment data', 'a constructor that then throws']) {
    it(`spares workers when another is started by a getter in ${where}`, async () => {
      const { counts } = await inProcess(
        async ({ CachedAllocator, spawn, once, load, data }) => {
          const { setEnvironmentData, Worker } = await load('node:worker_threads');
          const allocator = new CachedAllocator();
          const holders = [];
          const start = (extra) =>
            holders.push(spawn(data.holdOne, Object.defineProperties(allocator.share(), extra ?? {})));
          let starts = 1;
          const lazy = { lazy: { enumerable: true, get: () => starts-- > 0 && start() } };
          if (data.where === 'environment data')
            setEnvironmentData('lazy', Object.defineProperties({}, lazy));
          if (data.where.startsWith('a constructor')) {
            setEnvironmentData('bad', () => {});
            try {
              start();
            } catch {}
            setEnvironmentData('bad', undefined);
          }
          start(data.where === 'environment data' ? undefined : lazy);
          await Promise.all(holders.map((holder) => once(holder, 'message')));
          await once(new Worker('', { eval: true }), 'exit');
          const counts = [allocator.stats().liveBuffers];
          for (const holder of holders)
            counts.push(await holder.terminate().then(() => allocator.stats().liveBuffers));
          return { counts };
        },
        { where, holdOne: `${holdOne}` },
      );
      expect(counts).to.deep.equal([2, 1, 0]);
    });
  }

  it('recovers nothing where the runtime is Deno, and warns once', async () => {
    const program = `Object.defineProperty(process.versions, 'deno', { value: '2.9.0' });
      const { Worker } = require('node:worker_threads');
      const allocator = new (require('slabpool').CachedAllocator)();
      const body = "globalThis.kept = require('slabpool').Allocator.attach(require('node:worker_threads').workerData).allocate(8)";
      for (const _ of [1, 2]) new Worker(body, { eval: true, workerData: allocator.share() });
      process.on('exit', () => console.log(String(allocator.stats().liveBuffers)));`;
    const { stdout, stderr } = await node(['-e', program]);
    expect([stdout, stderr.match(/SLABPOOL_NO_RECOVERY/g)?.length]).to.deep.equal(['2\n', 1]);
  });
});

describe('recovery goes on', () => {
  for (const fate of ['runs out of memory', 'throws']) {
    it(`when a worker ${fate}, and its error event throws`, async () => {
      const { liveBuffers } = await inProcess(async ({ CachedAllocator, load, sleep, data }) => {
        const { Worker } = await load('node:worker_threads');
        const allocator = new CachedAllocator();
        const body = `const kept = [require('slabpool').Allocator.attach(require('node:worker_threads').workerData).allocate(8)];
          while (${data !== 'throws'}) kept.push(new Array(10_000).fill({}));
          throw new Error('planned');`;
        const resourceLimits = { maxOldGenerationSizeMb: 32 };
        const worker = new Worker(body, { eval: true, workerData: allocator.share(), resourceLimits });
        process.on('uncaughtException', () => {});
        while (worker.threadId >= 0) await sleep(5);
        return { liveBuffers: allocator.stats().allocations === 1 && allocator.stats().liveBuffers };
      }, fate);
      expect(liveBuffers).to.equal(0);
    });
  }

  it('for an allocator that was dropped long ago, through every later worker', async () => {
    const result = await inProcess(async ({ CachedAllocator, spawn, once, collect }) => {
      const handle = (() => new CachedAllocator({ maxBytes: 64 }).share())();
      await collect();
      for (let count = 0; count < 300; count++) new CachedAllocator({ maxBytes: 64 }).share();
      const reclaimed = [];
      for (let round = 0; round < 3; round++) {
        await collect();
        const worker = spawn(({ Allocator, data, post, block }) => {
          globalThis.kept = Allocator.attach(data).allocate(64);
          post(globalThis.kept.allocator.stats().reclaimed);
          block();
        }, handle);
        reclaimed.push(...(await once(worker, 'message')));
        await worker.terminate();
      }
      return { reclaimed };
    });
    expect(result.reclaimed).to.deep.equal([0, 1, 2]);
  });
});
