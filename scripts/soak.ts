/** npm run soak [-- --seconds 600]: shifts a 256 MiB load between sizes, and checks that resident size stays flat. */
import { parseArgs } from 'node:util';
import { CachedAllocator } from 'slabpool';
import { LARGE_MIX, MixedLoad, SMALL_MIX, WHOLE_MIX } from './mixed-load.js';

const PARTS = 10;
const ALLOWED_GROWTH = 1.1;

const seconds = Number(
  parseArgs({ options: { seconds: { type: 'string', default: '600' } } }).values.seconds,
);
if (!(seconds > 0)) throw new RangeError('--seconds must be a positive number');

const load = new MixedLoad(new CachedAllocator(), 256 * 2 ** 20, (buffer) => {
  for (let index = 0; index < buffer.capacity; index += 4096) buffer.put(index, 1);
});
const started = performance.now();
const peaks: number[] = [];
for (let part = 1; part <= PARTS; part++) {
  let peak = 0;
  do {
    for (const mix of [WHOLE_MIX, SMALL_MIX, LARGE_MIX]) {
      load.turnOver(8, mix);
      peak = Math.max(peak, process.memoryUsage.rss());
      await new Promise(setImmediate);
    }
  } while (performance.now() - started < (part * seconds * 1000) / PARTS);
  peaks.push(peak);
  const { rss, heapTotal } = process.memoryUsage();
  const [most, outsideHeap, slabs] = [peak, rss - heapTotal, load.allocator.stats().peakSlabBytes].map(
    (bytes) => Math.round(bytes / 2 ** 20),
  );
  const elapsed = Math.round((performance.now() - started) / 1000);
  console.log(
    `${elapsed} s: peak resident ${most} MiB, ${outsideHeap} now outside the JavaScript heap; peak in slabs ${slabs}`,
  );
}
load.releaseAll();

const growth = Math.max(...peaks.slice(PARTS / 2)) / Math.max(...peaks.slice(0, PARTS / 2));
const { allocations, liveBuffers } = load.allocator.stats();
console.log(
  `${allocations} allocations, ${liveBuffers} live; the second half peaked at ${growth.toFixed(2)}× the first`,
);
process.exitCode = growth <= ALLOWED_GROWTH && liveBuffers === 0 ? 0 : 1;
