/** npm run stress [-- --seed N --seconds N --kills N --hang-ms N --brought]: kills real workers at random, and checks that nothing is lost. */
import { deepStrictEqual, ok } from 'node:assert';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { Worker } from 'node:worker_threads';
import {
  type BufferHandle,
  CachedAllocator,
  Channel,
  IoBuffer,
  SharedCache,
  SimpleAllocator,
} from 'slabpool';
import { audit } from '../audit/index.js';
import { seeded } from '../random.js';
import { BRIEF_MS, CACHE_BOUNDS, CacheUser } from './cache-user.js';
import {
  Fate,
  Items,
  ifNot,
  MAX_ITEMS,
  type Message,
  POOL_BYTES,
  type Setup,
  Tally,
  TIGHT_POOL_BYTES,
  verify,
} from './shared.js';

const WORKERS = 3;
const [GUARD_BYTES, GUARD] = [4099, 0xa5];
const KILLS_BETWEEN_AUDITS = 100;
const ALLOWED_GROWTH = 1.25;

const text = { type: 'string' } as const;
const { values } = parseArgs({
  options: { seed: text, seconds: text, kills: text, 'hang-ms': text, brought: { type: 'boolean' } },
});
const seed = Number(values.seed ?? 1);
const hangMs = Number(values['hang-ms'] ?? 60_000);
const wantedKills = Number(values.kills ?? Number.POSITIVE_INFINITY);
const seconds = Number(values.seconds ?? (values.kills ? Number.POSITIVE_INFINITY : 10));
if (!Number.isInteger(seed) || !(wantedKills > 0) || !(seconds > 0) || !(hangMs > 0)) {
  console.error('error: --seed takes an integer, and the other options take positive numbers');
  process.exit(1);
}

const random = seeded(seed);
/** With --brought, the main pool is the middle of this, from an odd offset. */
const surroundings = Buffer.from(new SharedArrayBuffer(POOL_BYTES + 64 + 2 * GUARD_BYTES)).fill(GUARD);
const memory = values.brought ? surroundings.subarray(GUARD_BYTES, -GUARD_BYTES) : undefined;
const cached = new CachedAllocator({ name: 'stress', maxBytes: POOL_BYTES, purgeAfterMs: 0, memory });
const tight = new CachedAllocator({ name: 'tight', maxBytes: TIGHT_POOL_BYTES, purgeAfterMs: 0 });
const allocators = [cached, new SimpleAllocator({ name: 'stress' }), tight];
const channels = [1, 8].map((capacity) => new Channel({ allocator: cached, capacity }));
const cache = new SharedCache({ ...CACHE_BOUNDS, allocator: cached });
const tallies = new BigInt64Array(new SharedArrayBuffer(8 * Object.keys(Tally).length));
const fates = new Uint8Array(new SharedArrayBuffer(MAX_ITEMS));
const cacheUser = new CacheUser(cache, 0, tallies);
/** The handles sent to each running worker, to revoke if it dies before it receives them. */
const running = new Map<Worker, BufferHandle[]>();
const kept: Array<{ buffer: IoBuffer; stamp: number }> = [];
const started = performance.now();
let kills = 0;
let otherExits = 0;
let itemsDelivered = 0;
let exitsAtAudit = 0;
let itemsAtAudit = 0;
const survivors = [1, 2].map(() => start('./survivor.js'));

function start(file: string): Worker {
  const workerData: Setup = {
    seed: Math.floor(random() * 2 ** 31),
    allocators: allocators.map((it) => it.share()),
    channels: channels.map((it) => it.share()),
    cache: cache.share(),
    tallies,
    fates,
  };
  return new Worker(new URL(file, import.meta.url), { workerData });
}

async function askSurvivors(): Promise<void> {
  const hang = setTimeout(() => {
    throw new Error('a survivor hung');
  }, hangMs);
  for (const survivor of survivors) survivor.postMessage(0);
  await Promise.all(survivors.map((survivor) => once(survivor, 'message')));
  clearTimeout(hang);
}

/** Keeps a reference for a while, so that chunks outlive their workers, and passes one on. */
function relay({ handle, stamp }: Message): void {
  const buffer = ifNot('ERR_STALE_HANDLE', () => IoBuffer.receive(handle));
  if (buffer === undefined) return;
  kept.push({ buffer, stamp });
  for (const [worker, sent] of running) {
    if (random() > 0.5) continue;
    sent.push(buffer.share());
    worker.postMessage({ handle: sent[sent.length - 1], stamp } satisfies Message);
  }
  keepAtMost(32);
}

function keepAtMost(count: number): void {
  for (const { buffer, stamp } of kept.splice(0, Math.max(kept.length - count, 0))) {
    verify(buffer, stamp, tallies);
    buffer.release();
  }
}

function liveAndDie(): Promise<void> {
  const worker = start('./worker.js');
  running.set(worker, []);
  return new Promise((resolve, reject) => {
    let timer: NodeJS.Timeout | undefined;
    let wasKilled = false;
    const hang = setTimeout(() => reject(new Error('a worker hung')), hangMs);
    worker.on('message', (message: Message | 'ready') => {
      if (message !== 'ready') return relay(message);
      timer = setTimeout(() => {
        wasKilled = true;
        void worker.terminate();
      }, random() * 20);
    });
    worker.on('error', (error) => error.message === 'planned' || reject(error));
    worker.on('exit', () => {
      clearTimeout(timer);
      clearTimeout(hang);
      for (const handle of running.get(worker) ?? []) IoBuffer.revoke(handle);
      running.delete(worker);
      if (random() < 0.2) for (const allocator of allocators) allocator.revokeAbandoned();
      if (wasKilled) kills++;
      else otherExits++;
      resolve();
    });
  });
}

/** A thread that dies just after a receive takes that one item with it. No other may be missing. */
function auditChannels(): void {
  const items = new Items({ tallies, fates });
  for (const [index, channel] of channels.entries())
    while (channel.size > 0) items.check(channel.tryReceive(), index);
  const all = Buffer.from(fates.buffer);
  let missing = 0;
  for (let at = all.indexOf(Fate.sent); at >= 0; at = all.indexOf(Fate.sent, at + 1)) missing++;
  for (let item = itemsAtAudit; item < tallies[Tally.items]; item++)
    if (fates[item % MAX_ITEMS] & Fate.received) itemsDelivered++;
  ok(missing <= kills + otherExits - exitsAtAudit, `${missing} items were lost`);
  exitsAtAudit = kills + otherExits;
  itemsAtAudit = Number(tallies[Tally.items]);
  all.fill(Buffer.alloc(4096));
}

/** The totals must be those of the entries, and within their bounds after one more set. */
function auditCache(): void {
  cacheUser.read();
  cacheUser.checkCount();
  cacheUser.write();
  const { entries, bytes } = cache.stats();
  const { liveBuffers, liveBytes } = cached.stats();
  deepStrictEqual([entries, entries, bytes], [[...cache.keys()].length, liveBuffers, liveBytes]);
  ok(entries <= CACHE_BOUNDS.maxEntries && bytes <= CACHE_BOUNDS.maxBytes, 'the cache is over its bounds');
  cache.clear();
}

/** With only idle survivors running, everything must have come back. Returns the resident size. */
function auditAll(): number {
  for (const allocator of allocators)
    audit(allocator, allocator === cached ? { caches: [cache], channels } : {});
  keepAtMost(0);
  auditChannels();
  cached.revokeAbandoned();
  auditCache();
  for (const allocator of allocators) {
    allocator.revokeAbandoned();
    const { liveBuffers, handlesInFlight, threads } = allocator.stats();
    deepStrictEqual(
      { liveBuffers, handlesInFlight, threads },
      { liveBuffers: 0, handlesInFlight: 0, threads: 1 + survivors.length },
    );
  }
  using whole = cached.allocate(POOL_BYTES);
  verify(whole, 0, tallies);
  for (const guard of [surroundings.subarray(0, GUARD_BYTES), surroundings.subarray(-GUARD_BYTES)])
    ok(
      guard.every((byte) => byte === GUARD),
      'a byte outside the pool was touched',
    );
  for (const fault of ['corruptions', 'notZeroed', 'misdelivered', 'misread'] as const) {
    ok(tallies[Tally[fault]] === 0n, `${fault}: ${tallies[Tally[fault]]} buffers`);
  }
  return Math.round(process.memoryUsage.rss() / 2 ** 20);
}

const isOver = (): boolean => kills >= wantedKills || performance.now() - started > seconds * 1000;
const residentSizes: number[] = [];
while (!isOver()) {
  const auditAt = kills + KILLS_BETWEEN_AUDITS;
  cacheUser.write();
  for (const survivor of survivors) survivor.postMessage(0);
  await Promise.all(
    Array.from({ length: WORKERS }, async () => {
      while (kills < auditAt && !isOver()) await liveAndDie();
    }),
  );
  // A survivor cannot finish while the main thread has the tight pool's room.
  keepAtMost(0);
  for (const allocator of allocators) allocator.revokeAbandoned();
  await askSurvivors();
  // The survivors have made their last writes. What expires must be gone, or a reaper could be at work during the audit.
  await sleep(2 * BRIEF_MS);
  cached.trim();
  await askSurvivors();
  residentSizes.push(auditAll());
}
await Promise.all(survivors.map((survivor) => survivor.terminate()));

const middle = Math.ceil(residentSizes.length / 2);
const [early, late] = [residentSizes.slice(0, middle), residentSizes.slice(middle - 1)].map((half) =>
  Math.max(...half),
);
const reclaimed = allocators.reduce((sum, allocator) => sum + allocator.stats().reclaimed, 0);
console.log(
  `seed ${seed}: ${kills} kills and ${otherExits} other exits in ${Math.round((performance.now() - started) / 1000)} s`,
);
console.log(`${tallies[Tally.operations]} operations, ${reclaimed} holds reclaimed`);
console.log(`${itemsDelivered} items delivered once and in order`);
console.log(
  `${cache.stats().hits} cache hits, ${cache.stats().evictions} evictions, ${tallies[Tally.moves]} moves and ${tallies[Tally.loads]} loads`,
);
console.log(`${tallies[Tally.survivorRounds]} rounds by survivors, after ${tight.stats().waits} waits`);
console.log(`${Math.round(cached.stats().purgedBytes / 2 ** 20)} MiB purged`);
console.log(`${residentSizes.length} audits: no corrupt or unzeroed byte, no hang, no lost memory`);
console.log(`peak resident size: ${early} MiB in the first half, ${late} MiB in the second`);
// A short run is still warming up.
if (residentSizes.length >= 20 && late > early * ALLOWED_GROWTH) throw new Error('resident size is not flat');
