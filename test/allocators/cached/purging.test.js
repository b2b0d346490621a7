import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { CachedAllocator } from 'slabpool';
import { cached, KIB, MIB, own } from '../../support/allocators.js';
import { expect, throwsCode, until } from '../../support/expect.js';
import { skip } from '../../support/skip.js';
import { inProcess, node, ROOT, scratchFolder, spawn } from '../../support/threads.js';

const burst = (allocator, count, size) =>
  Array.from({ length: count }, () => allocator.allocateUnsafe(size).sweep(0xab));
const releaseAll = (buffers) => {
  for (const buffer of buffers) buffer.release();
};
const emptied = (allocator) => until(() => allocator.stats().residentBytes === 0);

describe('giving memory back', () => {
  beforeEach(function () {
    if (process.platform !== 'linux') skip(this.currentTest, 'only Linux can purge');
  });

  it('is possible here, on any thread', async () => {
    const worker = spawn(({ CachedAllocator, post }) => post(CachedAllocator.canPurge));
    expect([CachedAllocator.canPurge, await worker.next()]).to.deep.equal([true, true]);
  });

  it('lowers the resident size of the process, with no call', async () => {
    const { before, peak, after, purgedBytes } = await inProcess(async ({ CachedAllocator, sleep }) => {
      const allocator = new CachedAllocator({ purgeAfterMs: 20 });
      const before = process.memoryUsage.rss();
      const buffers = Array.from({ length: 2048 }, () => allocator.allocateUnsafe(2 ** 17).sweep(1));
      const peak = process.memoryUsage.rss();
      for (const buffer of buffers) buffer.release();
      while (allocator.stats().residentBytes > 0) await sleep(5);
      return { before, peak, after: process.memoryUsage.rss(), ...allocator.stats() };
    });
    expect([peak - before > 240 * MIB, after - before < 32 * MIB, purgedBytes]).to.deep.equal([
      true,
      true,
      256 * MIB,
    ]);
  });

  it('does it at once on trim, and then gives zeros', () => {
    const allocator = cached({ purgeAfterMs: Number.POSITIVE_INFINITY });
    releaseAll(burst(allocator, 64, 64 * KIB));
    expect(allocator.stats()).to.include({ residentBytes: 4 * MIB, purgedBytes: 0 });
    expect(allocator.trim()).to.equal(4 * MIB);
    expect(allocator.stats()).to.include({ residentBytes: 0, purgedBytes: 4 * MIB, slabBytes: 0 });
    expect(own(allocator.allocateUnsafe(4 * MIB)).equals(Buffer.alloc(4 * MIB))).to.equal(true);
  });

  for (const [maxBytes, size] of [
    [64 * MIB, 4 * KIB],
    [64 * MIB, 5000],
    [64 * MIB, 100],
    [MIB, 700],
    [5 * 1024 * MIB, 9000],
  ]) {
    it(`purges around the buffers of ${size} bytes that are kept in a pool of ${maxBytes}`, () => {
      const allocator = cached({ maxBytes });
      const buffers = burst(allocator, 1000, size);
      const kept = buffers.filter((_, index) => index % 101 === 50).map(own);
      releaseAll(buffers.filter((buffer) => !kept.includes(buffer)));
      const before = allocator.stats().residentBytes;
      allocator.trim();
      const { residentBytes, purgedBytes, liveBytes } = allocator.stats();
      expect(residentBytes).to.be.within(liveBytes, before * 0.7);
      expect(residentBytes + purgedBytes).to.equal(before);
      const again = Array.from({ length: 990 }, () => own(allocator.allocate(size)));
      expect(again.every((buffer) => buffer.equals(Buffer.alloc(size)))).to.equal(true);
      expect(kept.every((buffer) => buffer.equals(Buffer.alloc(size, 0xab)))).to.equal(true);
      expect(allocator.stats().residentBytes).to.be.at.least(allocator.stats().liveBytes);
    });
  }

  it('purges the bookkeeping of small buffers from under the large ones that replace them', async () => {
    const { saved, isIntact, liveBuffers } = await inProcess(async ({ CachedAllocator, collect }) => {
      const allocator = new CachedAllocator({ maxBytes: 2 ** 27, purgeAfterMs: Number.POSITIVE_INFINITY });
      const fill = (count, size) => Array.from({ length: count }, () => allocator.allocateUnsafe(size));
      for (const buffer of fill(2 ** 21, 64)) buffer.release();
      const large = fill(128, 2 ** 20).map((buffer) => buffer.sweep(0xab));
      await collect();
      const outsideHeap = ({ rss, heapTotal } = process.memoryUsage()) => rss - heapTotal;
      const before = outsideHeap();
      allocator.trim();
      const saved = before - outsideHeap();
      const expected = Buffer.alloc(2 ** 20, 0xab);
      const isIntact = large.every((buffer) => buffer.equals(expected));
      return { saved, isIntact, ...allocator.stats() };
    });
    // The words of 2²¹ chunks are 8 MiB.
    expect([saved > 5 * MIB, isIntact, liveBuffers]).to.deep.equal([true, true, 128]);
  });

  it('wakes for a release in a slab that its last pass purged', async () => {
    // One of these delays falls between the purger's last two passes.
    const delays = Array.from({ length: 16 }, (_, index) => 3 * index);
    await Promise.all(
      delays.map(async (delay) => {
        const allocator = cached({ purgeAfterMs: 0 });
        const [last, ...rest] = burst(allocator, 8, 4 * KIB);
        await sleep(delay);
        releaseAll(rest);
        await until(() => allocator.stats().purgedBytes > 0);
        await sleep(100);
        last.release();
        await emptied(allocator);
      }),
    );
  });

  it('leaves alone what was used within purgeAfterMs', async () => {
    const [patient, hasty] = [60_000, 0].map((purgeAfterMs) => cached({ purgeAfterMs }));
    for (const allocator of [patient, hasty]) releaseAll(burst(allocator, 4, MIB));
    await emptied(hasty);
    expect(patient.stats()).to.include({ residentBytes: 4 * MIB, purgedBytes: 0 });
  });

  it('wakes for each later burst', async () => {
    const allocator = cached({ purgeAfterMs: 0 });
    for (let round = 1; round <= 4; round++) {
      releaseAll(burst(allocator, 2, MIB));
      await emptied(allocator);
      // In some rounds the purger has stopped by now, and in others it has not.
      await sleep(25 * (round - 1));
    }
    expect(allocator.stats().purgedBytes).to.equal(8 * MIB);
  });

  for (const how of ['releases', 'trims', 'is killed']) {
    it(`follows a worker that ${how}, though it never yields`, async () => {
      const allocator = cached({ purgeAfterMs: how === 'trims' ? Number.POSITIVE_INFINITY : 10 });
      const worker = spawn(
        ({ Allocator, data, post, block }) => {
          const pool = Allocator.attach(data.pool);
          globalThis.kept = pool.allocate(2 ** 22).sweep(1);
          if (data.how !== 'is killed') globalThis.kept.release();
          if (data.how === 'trims') pool.trim();
          post('done');
          block();
        },
        { pool: allocator.share(), how },
      );
      await worker.next();
      if (how === 'is killed') await worker.terminate();
      await until(() => allocator.stats().purgedBytes === 4 * MIB);
    });
  }

  it('serves a pool that the main thread has never seen', async () => {
    const worker = spawn(async ({ CachedAllocator, post, sleep }) => {
      const pool = new CachedAllocator({ purgeAfterMs: 10 });
      pool.allocate(2 ** 22).release();
      while (pool.stats().residentBytes > 0) await sleep(2);
      post(pool.stats());
    });
    expect(await worker.next()).to.include({ purgedBytes: 4 * MIB, threads: 1 });
  });

  for (const second of ['was already running', 'starts later']) {
    it(`goes on when the worker that first asked has exited, for one that ${second}`, async () => {
      const { residentBytes } = await inProcess(async ({ spawn, once, sleep, collect, data }) => {
        const serve = ({ Allocator, CachedAllocator, data, listen, post }) => {
          const pool = data ? Allocator.attach(data) : new CachedAllocator({ purgeAfterMs: 300 });
          listen((size) => {
            if (size > 0) pool.allocate(size).release();
            post({ handle: pool.share(), ...pool.stats() });
          });
        };
        const ask = async (worker, size) => worker.postMessage(size) ?? (await once(worker, 'message'))[0];
        const first = spawn(serve);
        const { handle } = await ask(first, 2 ** 22);
        const early = data === 'was already running' ? spawn(serve, handle) : undefined;
        if (early) await ask(early, 2 ** 23);
        await first.terminate();
        await collect();
        const worker = early ?? spawn(serve, handle);
        for (let looks = 0; looks < 2000 && (await ask(worker, 0)).residentBytes > 0; looks++)
          await sleep(10);
        return ask(worker, 0).finally(() => worker.terminate());
      }, second);
      expect(residentBytes).to.equal(0);
    });
  }

  it("purges a small pool's last page, which its neighbours' purge had to leave", async () => {
    const allocator = cached({ maxBytes: MIB, purgeAfterMs: 0 });
    const [last, ...rest] = burst(allocator, 64, KIB);
    releaseAll(rest);
    await until(() => allocator.stats().purgedBytes > 0);
    last.release();
    await emptied(allocator);
  });

  it('purges a slab whose chunks were all reused from the stack of spares', async () => {
    const allocator = cached({ purgeAfterMs: 0 });
    allocator.allocate(64).release();
    await emptied(allocator);
  });

  it('goes on for a blocked worker when the main thread drops the allocator', async () => {
    const { residentBytes } = await inProcess(async ({ CachedAllocator, spawn, once, collect }) => {
      const worker = spawn(({ Allocator, data, post }) => {
        const pool = Allocator.attach(data);
        pool.allocate(2 ** 22).release();
        post('released');
        const gate = new Int32Array(new SharedArrayBuffer(4));
        for (let looks = 0; looks < 2000 && pool.stats().residentBytes > 0; looks++)
          Atomics.wait(gate, 0, 0, 10);
        post(pool.stats());
      }, new CachedAllocator({ purgeAfterMs: 300 }).share());
      await once(worker, 'message');
      const [[stats]] = await Promise.all([once(worker, 'message'), collect()]);
      return stats;
    });
    expect(residentBytes).to.equal(0);
  });

  it("does not keep a stopped worker's own pool, here or on a blocked worker", async () => {
    const { growth } = await inProcess(async ({ spawn, once, collect }) => {
      const usePool = ({ CachedAllocator, data, post, block }) => {
        const pool = new CachedAllocator({ purgeAfterMs: 3_600_000 });
        globalThis.kept = pool.allocate(data).sweep(1);
        pool.allocate(64).release();
        post('holding');
        block();
      };
      const blocked = spawn(usePool, 1);
      await once(blocked, 'message');
      const before = process.memoryUsage.rss();
      for (let count = 0; count < 3; count++) {
        const worker = spawn(usePool, 2 ** 27);
        await once(worker, 'message');
        await collect();
        await worker.terminate();
      }
      await collect();
      const growth = process.memoryUsage.rss() - before;
      await blocked.terminate();
      return { growth };
    });
    expect(growth).to.be.below(100 * MIB);
  });

  it('refuses no allocation of the whole pool meanwhile', async () => {
    const allocator = cached({ maxBytes: 16 * MIB, purgeAfterMs: 0 });
    const worker = spawn(async ({ Allocator, data, post, sleep }) => {
      const pool = Allocator.attach(data);
      for (let round = 0; round < 100; round++) {
        pool
          .allocateUnsafe(2 ** 24)
          .sweep(1)
          .release();
        await sleep(round % 3);
      }
      post('done');
    }, allocator.share());
    let isDone = false;
    const done = worker.next().finally(() => (isDone = true));
    while (!isDone) await new Promise((resolve) => setImmediate(resolve, allocator.trim()));
    await done;
    expect([allocator.stats().refusals, allocator.stats().purgedBytes > 0]).to.deep.equal([0, true]);
  });

  it('keeps neither the process nor a dropped pool alive', async () => {
    const { isAlive } = await inProcess(async ({ CachedAllocator, collect, sleep }) => {
      const memory = (() => {
        const buffer = new CachedAllocator({ purgeAfterMs: 3_600_000 }).allocate(2 ** 20);
        const reference = new WeakRef(buffer.bytes().buffer);
        buffer.release();
        return reference;
      })();
      await sleep(30);
      await collect();
      return { isAlive: memory.deref() !== undefined };
    });
    expect(isAlive).to.equal(false);
  });

  for (const lack of ['without koffi', 'under --no-addons']) {
    it(`leaves all else working ${lack}`, async () => {
      const cwd = lack === 'without koffi' ? scratchFolder() : ROOT;
      if (cwd !== ROOT)
        for (const path of ['package.json', 'dist'])
          cpSync(join(ROOT, path), join(cwd, path), { recursive: true });
      const program = `const { CachedAllocator } = require('slabpool');
        const pool = new CachedAllocator({ purgeAfterMs: 0 });
        pool.allocate(2 ** 20).sweep(1).release();
        const facts = [CachedAllocator.canPurge, pool.trim(), (globalThis.kept = pool.allocate(2 ** 20)).get(), pool.stats().purgedBytes];
        const ask = "require('node:worker_threads').parentPort.postMessage(require('slabpool').CachedAllocator.canPurge)";
        new (require('node:worker_threads').Worker)(ask, { eval: true }).on('message', (it) => console.log([...facts, it].join()));`;
      const flags = cwd === ROOT ? ['--no-addons'] : [];
      expect(await node([...flags, '-e', program], { cwd })).to.deep.equal({
        status: 0,
        stdout: 'false,1048576,0,0,false\n',
        stderr: '',
      });
    });
  }

  /** Prints what `canPurge` is on a worker and here, and then whether a purged buffer came back zero. */
  const askBoth = (before = '', meanwhile = '') => `${before};
    const { CachedAllocator } = require('slabpool');
    const gate = new Int32Array(new SharedArrayBuffer(4));
    const ask = "const { parentPort, workerData } = require('node:worker_threads');" +
      "parentPort.postMessage(require('slabpool').CachedAllocator.canPurge); workerData[0] = 1; Atomics.notify(workerData, 0)";
    new (require('node:worker_threads').Worker)(ask, { eval: true, workerData: gate }).on('message', (theirs) => {
      const pool = new CachedAllocator();
      pool.allocate(2 ** 20).sweep(1).release();
      pool.trim();
      console.log([theirs, CachedAllocator.canPurge, !(globalThis.kept = pool.allocate(2 ** 20)).bytes().includes(1)].join());
    });
    ${meanwhile}`;
  const ignoreMadvise = () => {
    const { dlopen } = process;
    process.dlopen = (addon, path) => {
      dlopen(addon, path);
      const libc = addon.exports.load(null);
      addon.exports.load = () => ({ func: (text) => (text.includes('madvise') ? () => 0 : libc.func(text)) });
    };
  };
  it("loads koffi's build for the running libc, and tries no other", async function () {
    if (!CachedAllocator.canPurge) this.skip();
    const program = `const { dlopen } = process;
      process.dlopen = (addon, path) => (console.log(path.split('/').at(-2).split('_')[0]), dlopen(addon, path));
      require('slabpool').CachedAllocator.canPurge`;
    const libc = process.report.getReport().header.glibcVersionRuntime ? 'linux' : 'musl';
    expect((await node(['-e', program])).stdout).to.equal(`${libc}\n`);
  });

  const permission = [
    process.allowedNodeEnvironmentFlags.has('--permission') ? '--permission' : '--experimental-permission',
    ...['--allow-fs-read=*', '--allow-worker'],
  ];
  const blocked = 'Atomics.wait(gate, 0, 0)';
  for (const [where, args, answer] of [
    ['where madvise does nothing', ['-e', askBoth(`(${ignoreMadvise})()`)], false],
    ['under the permission model', [...permission, '-e', askBoth()], false],
    [
      'under the permission model, while the main thread blocks',
      [...permission, '-e', askBoth('', blocked)],
      false,
    ],
    ['while the main thread blocks', ['-e', askBoth('', blocked)], true],
  ]) {
    it(`says ${answer} on every thread, and gives zeros, ${where}`, async () => {
      const { stdout, stderr } = await node(args);
      expect(stdout, stderr).to.equal(`${answer},${answer},true\n`);
    });
  }

  it("loads no koffi to make a pool, and never locks the program's own", async () => {
    const { loaded, stackBytes } = await inProcess(async ({ CachedAllocator, load }) => {
      const { readFileSync } = await load('node:fs');
      const isLoaded = () => readFileSync('/proc/self/maps', 'utf8').includes('koffi');
      const pool = new CachedAllocator();
      const loaded = [isLoaded(), pool.trim() === 0 && isLoaded()];
      const { default: koffi } = await load(`@koromix/koffi-linux-${process.arch}`);
      return { loaded, stackBytes: koffi.config({ sync_stack_size: 2 ** 21 }).sync_stack_size };
    });
    expect([loaded, stackBytes]).to.deep.equal([[false, true], 2 ** 21]);
  });

  it('takes only a duration', () => {
    for (const purgeAfterMs of [-1, Number.NaN, '5', null])
      throwsCode('ERR_OUT_OF_RANGE', () => new CachedAllocator({ purgeAfterMs }));
  });
});
