import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { Worker } from 'node:worker_threads';
import { IoBuffer } from 'slabpool';
import { Tinypool } from 'tinypool';
import { open } from '../cache/support.js';
import { BUILT_IN, bufferOf, cached, cleanups, own } from '../support/allocators.js';
import { expect, until, warningsOf } from '../support/expect.js';
import { holdOne, inProcess, node, ROOT, scratchFolder, spawn } from '../support/threads.js';

for (const [kind, make] of BUILT_IN) {
  describe(`recovery in the ${kind} allocator`, () => {
    for (const fate of ['return', 'throw', 'exit', 'run out of memory', 'be terminated']) {
      it(`drops just what a worker held, should it ${fate}`, async () => {
        const allocator = make();
        const mine = own(bufferOf(allocator, 'mine'));
        const data = { fate, both: mine.share(), given: allocator.allocate(8).transfer() };
        const worker = spawn(
          ({ IoBuffer, data, post, block }) => {
            const both = IoBuffer.receive(data.both);
            globalThis.kept = [
              both,
              IoBuffer.receive(data.given),
              both.allocator.allocate(100_000),
              both.allocator.allocate(1).slice(),
            ];
            post('holding');
            if (data.fate === 'throw') throw new Error('planned');
            if (data.fate === 'exit') process.exit(1);
            if (data.fate === 'be terminated') block();
            while (data.fate === 'run out of memory') globalThis.kept.push(new Array(10_000).fill({}));
          },
          data,
          { resourceLimits: { maxOldGenerationSizeMb: 32 } },
        );
        worker.on('error', () => {});
        if (fate === 'be terminated') await worker.next().then(() => worker.terminate());
        await worker.exited;
        expect(allocator.stats()).to.include({ liveBuffers: 1, reclaimed: 4, threads: 1 });
        expect(mine.getString()).to.equal('mine');
      });
    }

    it("keeps a dead worker's handles valid until they are revoked", async () => {
      const allocator = make();
      const worker = spawn(({ Allocator, data, post }) => {
        const [sent, unsent] = [1, 2].map((value) =>
          Allocator.attach(data).allocate(1).put(0, value).transfer(),
        );
        post(sent ?? unsent);
      }, allocator.share());
      const { threadId } = worker;
      const [sent] = await Promise.all([worker.next(), worker.exited]);
      const living = own(allocator.allocate(1)).share();
      expect(allocator.stats().handlesInFlight).to.equal(3);
      expect(allocator.snapshot().threads[1]).to.include({ threadId, exited: true, handlesInFlight: 2 });
      const received = own(IoBuffer.receive(sent));
      expect([received.get(), received.origin.threadId, allocator.revokeAbandoned()]).to.deep.equal([
        1,
        threadId,
        1,
      ]);
      expect(IoBuffer.revoke(living)).to.equal(true);
    });
  });
}

describe('recovery', () => {
  it("covers the workers nested in a dead one, and spares its siblings'", async () => {
    const allocator = cached();
    // The parents never load slabpool.
    const relay = `const { Worker, workerData, parentPort } = require('node:worker_threads');
      new Worker(workerData.file, { workerData }).on('message', (message) => parentPort.postMessage(message));`;
    const workerData = {
      file: join(ROOT, 'test/support/run-body.js'),
      body: `${holdOne}`,
      data: allocator.share(),
    };
    const parents = [1, 2].map(() => new Worker(relay, { eval: true, workerData }));
    await Promise.all(parents.map((parent) => once(parent, 'message')));
    await parents[0].terminate();
    expect(allocator.stats()).to.include({ liveBuffers: 1, reclaimed: 1 });
    await parents[1].terminate();
  });

  it('covers a pool that is first seen after its worker has died', async () => {
    const worker = spawn(({ CachedAllocator, post }) => {
      const allocator = new CachedAllocator();
      globalThis.kept = allocator.allocate(1);
      post(allocator.allocate(1).transfer());
    });
    const [handle] = await Promise.all([worker.next(), worker.exited]);
    expect(own(IoBuffer.receive(handle)).allocator.stats()).to.include({ liveBuffers: 1, reclaimed: 1 });
  });

  it('covers a worker that is older than slabpool, once it is watched', async () => {
    const folder = scratchFolder();
    const program = join(folder, 'older.mjs');
    const library = pathToFileURL(join(ROOT, 'dist/index.js'));
    writeFileSync(
      program,
      `import { once } from 'node:events';
      import { Worker, parentPort, workerData } from 'node:worker_threads';
      const older = new Worker(workerData.file, { workerData });
      await once(older, 'message');
      const allocator = (await import('${library}')).Allocator.attach(workerData.data);
      allocator.watch(older);
      allocator.watch(older);
      await older.terminate();
      parentPort.postMessage(allocator.stats());`,
    );
    const workerData = {
      file: join(ROOT, 'test/support/run-body.js'),
      body: `${holdOne}`,
      data: cached().share(),
    };
    const worker = new Worker(program, { workerData });
    cleanups.push(() => worker.terminate());
    expect((await once(worker, 'message'))[0]).to.include({ liveBuffers: 0, reclaimed: 1 });
  });

  it('adds one listener to a worker, however many allocators there are', async () => {
    const warnings = await warningsOf(async () => {
      const worker = spawn(() => {});
      const listeners = worker.listenerCount('exit');
      for (let count = 0; count < 30; count++) cached().watch(worker);
      expect(worker.listenerCount('exit')).to.equal(listeners);
      await worker.exited;
    });
    expect(warnings).to.deep.equal([]);
  });

  it('keeps no dropped allocator alive', async () => {
    const { survivors } = await inProcess(async ({ CachedAllocator, SimpleAllocator, spawn, collect }) => {
      const worker = spawn(({ block }) => block());
      const references = await Promise.all(
        [
          [CachedAllocator, 'off'],
          [CachedAllocator, 'all'],
          [SimpleAllocator, 'off'],
          [SimpleAllocator, 'all'],
        ].map(async ([Kind, leakDetection]) => {
          const allocator = new Kind({ maxBytes: 64, leakDetection });
          allocator.watch(worker);
          const first = allocator.allocate(64);
          const second = allocator.allocateAsync(64);
          first.release();
          (await second).release();
          return new WeakRef(allocator);
        }),
      );
      await collect();
      await worker.terminate();
      return { survivors: references.filter((reference) => reference.deref()).length };
    });
    expect(survivors).to.equal(0);
  });

  it('goes on for workers that use an allocator which their parent has dropped', async () => {
    const stats = await inProcess(async ({ CachedAllocator, Allocator, spawn, once, collect, data }) => {
      const handle = new CachedAllocator().share();
      const observer = spawn(
        ({ Allocator, data, listen, post }) => listen(() => post(Allocator.attach(data).stats())),
        handle,
      );
      const holder = spawn(data, handle);
      const reference = new WeakRef(Allocator.attach(handle));
      await once(holder, 'message');
      await collect();
      await holder.terminate();
      const [seen] = await (observer.postMessage(0) ?? once(observer, 'message'));
      await observer.terminate();
      return { ...seen, wasDropped: reference.deref() === undefined };
    }, `${holdOne}`);
    expect(stats).to.include({ wasDropped: true, liveBuffers: 0, reclaimed: 1 });
  });

  it('spares a worker during whose start another was started', async () => {
    const program = `import { subscribe } from 'node:diagnostics_channel';
      import { once } from 'node:events';
      import { Worker } from 'node:worker_threads';
      let helper;
      subscribe('worker_threads', () => {
        if (helper !== undefined) return;
        helper = null;
        helper = new Worker('setInterval(() => {}, 1000)', { eval: true, execArgv: [] });
      });
      const allocator = new (await import('slabpool')).CachedAllocator();
      const workerData = { body: ${JSON.stringify(`${holdOne}`)}, data: allocator.share() };
      const worker = new Worker('./test/support/run-body.js', { workerData, execArgv: [] });
      await once(worker, 'message');
      for (const thread of [helper, worker]) console.log(await thread.terminate().then(() => String(allocator.stats().liveBuffers)));`;
    expect((await node(['--input-type=module', '-e', program])).stdout).to.equal('1\n0\n');
  });

  it('works under tinypool, with share and receive', async () => {
    const allocator = cached();
    const pool = new Tinypool({
      filename: new URL('../support/tinypool-worker.js', import.meta.url).href,
      maxThreads: 1,
    });
    cleanups.push(() => pool.destroy());
    const reply = await pool.run(bufferOf(allocator, 'ping').transfer());
    expect(own(IoBuffer.receive(reply)).getString()).to.equal('ping pong');
    await pool.destroy();
    await until(() => allocator.stats().reclaimed === 1);
  });

  it('searches once for each chunk whose count a kill has spoilt, however many there are', () => {
    const cache = open({ maxBytes: 8 * 2 ** 20 });
    const { records, fields } = cache._table.store;
    const keys = Array.from({ length: 16 }, (_, key) => `${key}`);
    for (const key of keys) {
      const buffer = own(cache.allocator.allocate(2 ** 18));
      cache.set(key, buffer.acquire(), { transfer: true });
      records.distrustCount(buffer._chunk);
    }
    let looks = 0;
    fields.mayBeFor = () => ++looks > 0;
    for (const value of keys.map((key) => cache.get(key))) value.release();
    expect(looks).to.equal(0);
  });
});

describe("an exited worker's default allocator", () => {
  it('leaves no ledger behind, whether its last buffer goes before the exit or after', async () => {
    const { isCollected } = await inProcess(async ({ IoBuffer, spawn, once, collect }) => {
      const ledgers = [];
      const receive = ([handle]) => {
        globalThis.kept = IoBuffer.receive(handle);
        ledgers.push(new WeakRef(globalThis.kept._lease.recycler.store.ledger.memory));
      };
      const drop = () => {
        globalThis.kept = globalThis.kept.release();
        return collect();
      };
      for (const goesFirst of [true, false]) {
        const worker = spawn(({ IoBuffer, post, block }) => block(post(IoBuffer.allocate(1).transfer())));
        await once(worker, 'message').then(receive);
        if (goesFirst) await drop();
        await worker.terminate();
        if (!goesFirst) await drop();
      }
      for (let round = 0; round < 200 && ledgers.some((it) => it.deref()); round++) await collect();
      return { isCollected: ledgers.map((it) => it.deref() === undefined) };
    });
    expect(isCollected).to.deep.equal([true, true]);
  });
});
