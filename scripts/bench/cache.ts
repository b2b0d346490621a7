import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { MessageChannel, Worker } from 'node:worker_threads';
import { open, type RootDatabase } from 'lmdb';
import { LRUCache } from 'lru-cache';
import { SharedCache } from 'slabpool';
import { gets, KEYS, keysOf, scriptOf } from './cache-keys.js';
import type { Order, Setup } from './cache-worker.js';
import { evictingSet } from './eviction.js';
import { type Contestant, type Row, race, sink, speedUp } from './harness.js';

const MAX_BYTES = 2 ** 30;

function filledCache(keys: string[], size: number): SharedCache {
  const cache = new SharedCache({ maxBytes: MAX_BYTES });
  const value = Buffer.alloc(size, 1);
  for (const key of keys) cache.set(key, value);
  return cache;
}

/** The same keys and values in a cache and in lmdb. */
class Rivals {
  readonly cache: SharedCache;
  readonly lmdb: RootDatabase<Buffer, string>;
  private readonly keys: string[];
  private readonly folder = mkdtempSync(join(tmpdir(), 'slabpool-bench-'));

  constructor(count: number, size: number) {
    this.keys = keysOf(count);
    this.cache = filledCache(this.keys, size);
    this.lmdb = open({ path: this.folder, encoding: 'binary', noSync: true });
    const value = Buffer.alloc(size, 1);
    this.lmdb.transactionSync(() => {
      for (const key of this.keys) this.lmdb.putSync(key, value);
    });
  }

  gets(): Contestant {
    return gets(this.cache, scriptOf(this.keys));
  }

  reads(method: 'getBinary' | 'getBinaryFast'): Contestant {
    const nextKey = scriptOf(this.keys);
    return (count) => {
      for (let left = count; left > 0; left--) sink.value = (this.lmdb[method](nextKey()) as Buffer)[0];
    };
  }

  writes(write: (key: string) => unknown): Contestant {
    const nextKey = scriptOf(this.keys);
    return (count) => {
      for (let left = count; left > 0; left--) write(nextKey());
    };
  }

  async close(): Promise<void> {
    this.cache.destroy();
    await this.lmdb.close();
    rmSync(this.folder, { recursive: true });
  }
}

function start(setup: Setup): Worker {
  return new Worker(new URL('./cache-worker.js', import.meta.url), {
    workerData: setup,
    transferList: setup.port && [setup.port],
  });
}

async function* againstLmdb(): AsyncGenerator<Row> {
  for (const [label, size, copying, fast] of [
    ['256 B', 256, 4, 1.5],
    ['4 KiB', 4096, 5, 2],
    ['64 KiB', 65_536, 15, 6],
  ] as const) {
    const rivals = new Rivals(KEYS, size);
    const [ours, ...theirs] = await race([
      rivals.gets(),
      rivals.reads('getBinary'),
      rivals.reads('getBinaryFast'),
    ]);
    yield speedUp(`cache get and release, ${label}`, "lmdb's getBinary", [ours, theirs[0]], copying);
    yield speedUp(`cache get and release, ${label}`, "lmdb's getBinaryFast", [ours, theirs[1]], fast);
    if (size === 4096) {
      const value = Buffer.alloc(size, 2);
      const writers = [
        (key: string) => rivals.cache.set(key, value),
        (key: string) => rivals.lmdb.putSync(key, value),
      ];
      yield speedUp(
        'cache set, 4 KiB, copied',
        "lmdb's putSync",
        await race(writers.map((it) => rivals.writes(it))),
        8,
      );
    }
    await rivals.close();
  }
  const rivals = new Rivals(1e6, 256);
  yield speedUp(
    'cache get among 1,000,000 keys',
    "lmdb's getBinaryFast",
    await race([rivals.gets(), rivals.reads('getBinaryFast')]),
    1.5,
  );
  await rivals.close();
}

async function* onWorkers(): AsyncGenerator<Row> {
  const keys = keysOf(KEYS);
  using cache = filledCache(keys, 256);
  const lru = new LRUCache<string, Uint8Array>({ max: KEYS });
  for (const key of keys) lru.set(key, new Uint8Array(256));
  const { port1, port2 } = new MessageChannel();
  port1.on('message', (key: string) => port1.postMessage(lru.get(key)));
  const workers = [start({ cache: cache.share(), port: port2 }), start({ cache: cache.share() })];
  const on =
    (threads: number, kind: Order[0]): Contestant =>
    (count) =>
      Promise.all(
        workers.slice(0, threads).map((worker) => {
          worker.postMessage([kind, Math.ceil(count / threads)] satisfies Order);
          return once(worker, 'message');
        }),
      );
  await on(2, 'even')(2);
  yield speedUp(
    'cache get on a worker',
    'lru-cache, by message',
    await race([on(1, 'even'), on(1, 'ask')]),
    30,
  );
  yield speedUp(
    'cache get on two threads, Zipf 0.9, in all',
    'one thread',
    await race([on(2, 'zipf'), on(1, 'zipf')]),
    1.5,
  );
  await Promise.all(workers.map((worker) => worker.terminate()));
}

/** Its twin, whose readers were never killed, stands for the time before. */
async function afterKills(): Promise<Row> {
  const caches = [0, 1].map(() => filledCache(keysOf(100_000), 64));
  for (const cache of caches) cache.set('model', Buffer.alloc(256), { pin: true });
  for (let kills = 0; kills < 100; kills++) {
    const reader = start({ cache: caches[0].share(), hammers: 'model' });
    await once(reader, 'message');
    await sleep(2);
    await reader.terminate();
  }
  const times = await race(caches.map((cache) => gets(cache, () => 'model')));
  for (const cache of caches) cache.destroy();
  return speedUp('cache get of a pinned key, after 100 readers were killed', 'before', times, 0.7);
}

/** Resident size in a process of its own, less the values and the JavaScript heap. */
function bookkeeping(): Row {
  const program = `const { SharedCache } = require('slabpool'), count = 1e6;
    const used = () => { gc(); const { rss, heapTotal } = process.memoryUsage(); return rss - heapTotal; };
    const before = used(), cache = new SharedCache({ maxBytes: 64 * count, maxEntries: count });
    for (let index = 0; index < count; index++) cache.set('user:' + (1e6 + index) + ':profile', 'x');
    console.log(String((used() - before - cache.stats().bytes) / cache.size));`;
  const value = Number(
    execFileSync(process.execPath, ['--expose-gc', '-e', program], { cwd: import.meta.dirname }),
  );
  return {
    work: 'cache bookkeeping for each of 1,000,000 entries',
    against: '',
    value,
    unit: ' B',
    atMost: 256,
  };
}

export async function* cache(): AsyncGenerator<Row> {
  yield* againstLmdb();
  yield* onWorkers();
  yield await afterKills();
  yield await evictingSet();
  yield bookkeeping();
}
