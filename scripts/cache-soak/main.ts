/**
 * npm run soak:cache [-- --seconds 600]: workers fill one cache while sizes shift, entries expire, some are pinned, and the
 * workers are killed. It checks that the cache stays nearly full, and that its pool stays near its size.
 */
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { Worker } from 'node:worker_threads';
import { SharedCache } from 'slabpool';
import { audit } from '../audit/index.js';

const MAX_BYTES = 128 * 2 ** 20;
const SIZES = [
  [1024, 1024],
  [200, 4000],
  [1536, 1536],
  [8000, 64_000],
  [300, 700],
  [100_000, 2e6],
  [2048, 3000],
  [200, 200_000],
];
const PHASE_SECONDS = 15;
const WORKERS = 2;
const MIN_HELD = 0.9;
const MAX_RESIDENT = 1.5;

const { values } = parseArgs({ options: { seconds: { type: 'string', default: '600' } } });
const phases = Math.round(Number(values.seconds) / PHASE_SECONDS);
if (!(phases >= 1)) throw new RangeError(`--seconds must be at least ${PHASE_SECONDS}`);

const cache = new SharedCache({ maxBytes: MAX_BYTES, maxEntries: 2 ** 19 });
const sizes = new Int32Array(new SharedArrayBuffer(8));
let [kills, isOver] = [0, false];

async function killAndReplace(): Promise<void> {
  while (!isOver) {
    const worker = new Worker(new URL('./worker.js', import.meta.url), {
      workerData: { cache: cache.share(), sizes },
    });
    await once(worker, 'message');
    await sleep(2000 * Math.random());
    await worker.terminate();
    kills++;
  }
}

sizes.set(SIZES[0]);
const killing = Promise.all(Array.from({ length: WORKERS }, killAndReplace));
while (cache.stats().evictions === 0) await sleep(100);
let [leastHeld, mostResident] = [1, 0];
for (let phase = 0; phase < phases; phase++) {
  sizes.set(SIZES[phase % SIZES.length]);
  let [held, resident] = [1, 0];
  for (let look = 0; look < 4 * PHASE_SECONDS; look++) {
    await sleep(250);
    held = Math.min(held, cache.stats().bytes / MAX_BYTES);
    resident = Math.max(resident, cache.allocator.stats().residentBytes / MAX_BYTES);
  }
  [leastHeld, mostResident] = [Math.min(leastHeld, held), Math.max(mostResident, resident)];
  console.log(
    `${(phase + 1) * PHASE_SECONDS} s, ${sizes.join(' to ')} B: held ${held.toFixed(2)}× or more, in ${resident.toFixed(2)}× or less`,
  );
}
isOver = true;
await killing;

audit(cache.allocator, { caches: [cache] });
const { hits, misses } = cache.stats();
cache.destroy();
const { liveBuffers } = cache.allocator.stats();
console.log(`${kills} kills, ${hits} hits, ${misses} misses, ${liveBuffers} buffers left`);
console.log(
  `it held at least ${leastHeld.toFixed(2)}× maxBytes, with at most ${mostResident.toFixed(2)}× resident`,
);
process.exitCode = leastHeld >= MIN_HELD && mostResident <= MAX_RESIDENT && liveBuffers === 0 ? 0 : 1;
