import { once } from 'node:events';
import type { PerformanceEntry } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import { LRUCache } from 'lru-cache';
import { SharedCache } from 'slabpool';
import { logUniform, seeded } from '../random.js';
import { type Contestant, type Row, race, speedUp } from './harness.js';
import { readTrace, replay, type Trace, zipfTrace } from './traces.js';

const POINTS = ' pt';
const THREADS = 4;

function cacheFor({ sizes }: Trace, capacity: number): SharedCache {
  return new SharedCache(sizes ? { maxBytes: capacity } : { maxBytes: 64 * capacity, maxEntries: capacity });
}

function lruHits({ keys, sizes }: Trace, capacity: number): number {
  const lru = new LRUCache<string, true>(sizes ? { maxSize: capacity } : { max: capacity });
  const isHit = (key: string, at: number): boolean =>
    lru.get(key) ?? !lru.set(key, true, sizes && { size: Math.max(sizes[at], 1) });
  return keys.filter(isHit).length;
}

/** Percentages: on one thread, in lru-cache, and on several threads. */
async function hitsOf(trace: Trace, capacity: number, workers: Worker[]): Promise<number[]> {
  using alone = cacheFor(trace, capacity);
  using shared = cacheFor(trace, capacity);
  replay(alone, trace, new Int32Array(1));
  const taken = new Int32Array(new SharedArrayBuffer(4));
  for (const worker of workers) worker.postMessage({ cache: shared.share(), taken });
  await Promise.all(workers.map((worker) => once(worker, 'message')));
  const hits = [alone.stats().hits, lruHits(trace, capacity), shared.stats().hits];
  return hits.map((count) => (100 * count) / trace.keys.length);
}

function lead(work: string, against: string, ours: number, theirs: number, atLeast: number): Row {
  const detail = `${ours.toFixed(1)}% against ${theirs.toFixed(1)}%`;
  return { work, against, value: ours - theirs, unit: POINTS, atLeast, detail };
}

export async function* hits(): AsyncGenerator<Row> {
  const given: string[] = JSON.parse(process.env.BENCH_TRACES ?? '[]');
  const all: number[][] = [];
  for (const trace of given.length > 0 ? given.map(readTrace) : [false, true].map(zipfTrace)) {
    const start = (): Worker =>
      new Worker(new URL('./trace-worker.js', import.meta.url), { workerData: trace });
    const workers = Array.from({ length: THREADS }, start);
    for (const capacity of trace.capacities) {
      const [ours, lru, shared] = await hitsOf(trace, capacity, workers);
      all.push([ours, lru, shared]);
      const size = trace.sizes ? `${Number((capacity / 2 ** 20).toPrecision(3))} MiB` : `${capacity} entries`;
      const row = lead(`cache hits, ${trace.name}, ${size}`, 'lru-cache', ours, lru, -1);
      yield { ...row, detail: `${row.detail}; ${shared.toFixed(1)}% on ${THREADS} threads` };
    }
    await Promise.all(workers.map((worker) => worker.terminate()));
  }
  const [ours, lru, shared] = [0, 1, 2].map((at) => all.reduce((sum, row) => sum + row[at], 0) / all.length);
  yield lead('cache hits, the mean of those', 'lru-cache', ours, lru, 3.5);
  yield lead(`cache hits, the mean on ${THREADS} threads`, 'one thread', shared, ours, -1);
}

function settingNewKeys(set: (key: string) => unknown): Contestant {
  let next = 0;
  return (count) => {
    for (let left = count; left > 0; left--) set(`key:${next++}`);
  };
}

export async function evictingSet(): Promise<Row> {
  using cache = new SharedCache({ maxBytes: 2 ** 24 });
  const lru = new LRUCache<string, Buffer>({ max: 2 ** 14 });
  const value = Buffer.alloc(1024, 1);
  const sets = [(key: string) => cache.set(key, value), (key: string) => lru.set(key, Buffer.from(value))];
  return speedUp(
    'cache set that evicts, 1 KiB',
    'lru-cache, with a copy',
    await race(sets.map(settingNewKeys)),
  );
}

/** Sizes shift under a million entries, of which some are read again, some expire, and some are pinned. */
export async function* pauses(): AsyncGenerator<Row> {
  using cache = new SharedCache({ maxBytes: 1.5 * 2 ** 30 });
  const [random, zeros] = [seeded(5), new Uint8Array(16_384)];
  const cpuUsage: typeof process.cpuUsage = Reflect.get(process, 'threadCpuUsage') ?? process.cpuUsage;
  let [sets, mostEntries] = [0, 0];
  const slow: Array<{ started: number; ended: number; ms: number }> = [];
  const collections: PerformanceEntry[] = [];
  new PerformanceObserver((list) => collections.push(...list.getEntries())).observe({ entryTypes: ['gc'] });
  let before = cpuUsage();
  const timed = (call: () => void): void => {
    const started = performance.now();
    call();
    const ended = performance.now();
    // The first phase only fills the cache.
    if (ended - started < 0.5 || mostEntries === 0) return;
    // Processor time is dear to read, so it is that of the last few calls. This one took no more than the clock shows.
    const { user, system } = cpuUsage(before);
    slow.push({ started, ended, ms: Math.min(ended - started, (user + system) / 1000) });
  };
  for (const [least, most] of [
    [64, 4096],
    [1024, 3072],
    [512, 1024],
    [64, 16_384],
    [3072, 16_384],
    [64, 4096],
  ]) {
    for (const end = sets + 1_200_000; sets < end; sets++) {
      const value = zeros.subarray(0, logUniform(random, least, most));
      const options = { ttlMs: sets % 4 === 1 ? 20_000 * random() : undefined, pin: sets % 200 === 0 };
      const [key, earlier] = [`key:${sets}`, `key:${8 * Math.floor((sets / 8) * random() ** 0.1)}`];
      if (sets % 16 === 0) before = cpuUsage();
      timed(() => cache.set(key, value, options));
      timed(() => cache.get(earlier)?.release());
    }
    mostEntries = Math.max(mostEntries, cache.size);
  }
  await sleep(100);
  const slowestOf = (calls: typeof slow): number => calls.reduce((most, { ms }) => Math.max(most, ms), 0);
  const own = slow.filter(
    ({ started, ended }) => !collections.some(({ startTime }) => startTime >= started && startTime <= ended),
  );
  const moves = cache.allocator.stats().allocations - sets;
  const row = {
    against: '',
    unit: ' ms',
    atMost: 5,
    detail: `${sets} of each, up to ${mostEntries} entries, ${moves} moves`,
  };
  yield { ...row, work: 'the slowest cache set or get, as sizes shift', value: slowestOf(slow) };
  yield { ...row, work: 'the same, of those with no garbage collection', value: slowestOf(own) };
}
