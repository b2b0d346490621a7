/** npm run stress [-- --seed N --seconds N --kills N]: kills real workers at random, and checks that nothing is lost. */
import { deepStrictEqual } from 'node:assert';
import { parseArgs } from 'node:util';
import { Worker } from 'node:worker_threads';
import { type BufferHandle, CachedAllocator, IoBuffer, SimpleAllocator } from 'slabpool';
import { seeded } from '../random.js';
import { ifNot, type Message, POOL_BYTES, type Setup, Tally, verify } from './shared.js';

const WORKERS = 3;
const KILLS_BETWEEN_AUDITS = 100;
const HANG_MS = 60_000;
const ALLOWED_GROWTH = 1.25;

const text = { type: 'string' } as const;
const { values } = parseArgs({ options: { seed: text, seconds: text, kills: text } });
const seed = Number(values.seed ?? 1);
const wantedKills = Number(values.kills ?? Number.POSITIVE_INFINITY);
const seconds = Number(values.seconds ?? (values.kills ? Number.POSITIVE_INFINITY : 10));
if (!Number.isInteger(seed) || !(wantedKills > 0) || !(seconds > 0)) {
  console.error('error: --seed takes an integer, and --seconds and --kills take positive numbers');
  process.exit(1);
}

const random = seeded(seed);
const cached = new CachedAllocator({ name: 'stress', maxBytes: POOL_BYTES });
const allocators = [cached, new SimpleAllocator({ name: 'stress' })];
const tallies = new BigInt64Array(new SharedArrayBuffer(16));
/** The handles sent to each running worker, to revoke if it dies before it receives them. */
const running = new Map<Worker, BufferHandle[]>();
const kept: Array<{ buffer: IoBuffer; stamp: number }> = [];
const started = performance.now();
let kills = 0;
let otherExits = 0;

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
  const workerData: Setup = {
    seed: Math.floor(random() * 2 ** 31),
    allocators: allocators.map((it) => it.share()),
    tallies,
  };
  const worker = new Worker(new URL('./worker.js', import.meta.url), { workerData });
  running.set(worker, []);
  return new Promise((resolve, reject) => {
    let timer: NodeJS.Timeout | undefined;
    let wasKilled = false;
    const hang = setTimeout(() => reject(new Error('a worker hung')), HANG_MS);
    worker.on('message', (message: Message | 'ready') => {
      if (message !== 'ready') return relay(message);
      timer = setTimeout(() => {
        wasKilled = true;
        void worker.terminate();
      }, random() * 40);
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

/** With no worker running, everything must have come back. Returns the resident size. */
function audit(): number {
  keepAtMost(0);
  for (const allocator of allocators) {
    allocator.revokeAbandoned();
    const { liveBuffers, handlesInFlight, threads } = allocator.stats();
    deepStrictEqual(
      { liveBuffers, handlesInFlight, threads },
      { liveBuffers: 0, handlesInFlight: 0, threads: 1 },
    );
  }
  cached.allocate(POOL_BYTES).release();
  deepStrictEqual({ corruptBuffers: tallies[Tally.corruptions] }, { corruptBuffers: 0n });
  return Math.round(process.memoryUsage.rss() / 2 ** 20);
}

const isOver = (): boolean => kills >= wantedKills || performance.now() - started > seconds * 1000;
const residentSizes: number[] = [];
while (!isOver()) {
  const auditAt = kills + KILLS_BETWEEN_AUDITS;
  await Promise.all(
    Array.from({ length: WORKERS }, async () => {
      while (kills < auditAt && !isOver()) await liveAndDie();
    }),
  );
  residentSizes.push(audit());
}

const middle = Math.ceil(residentSizes.length / 2);
const [early, late] = [residentSizes.slice(0, middle), residentSizes.slice(middle - 1)].map((half) =>
  Math.max(...half),
);
const reclaimed = allocators.reduce((sum, allocator) => sum + allocator.stats().reclaimed, 0);
console.log(
  `seed ${seed}: ${kills} kills and ${otherExits} other exits in ${Math.round((performance.now() - started) / 1000)} s`,
);
console.log(`${tallies[Tally.operations]} operations, ${reclaimed} holds reclaimed`);
console.log(`${residentSizes.length} audits: no corrupt byte, no hang, no lost memory`);
console.log(`peak resident size: ${early} MiB in the first half, ${late} MiB in the second`);
// A short run is still warming up.
if (residentSizes.length >= 20 && late > early * ALLOWED_GROWTH) throw new Error('resident size is not flat');
