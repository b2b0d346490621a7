/** npm run example:leak [-- SECONDS]: a worker forgets a buffer on one of its paths, and slabpool finds the line. */
import { setTimeout as sleep } from 'node:timers/promises';
import { Piscina } from 'piscina';
import { CachedAllocator, type IoBuffer } from 'slabpool';
import { diffSnapshots, serveDashboard } from 'slabpool/diagnostics';
import { run } from 'slabpool/piscina';

const seconds = Number(process.argv[2] ?? (process.stdout.isTTY ? 120 : 0));
const allocator = new CachedAllocator({ name: 'thumbnails', maxBytes: 256 * 2 ** 20, leakDetection: 'all' });
// The workers stay, since one that exits gives back even what it leaked.
const workers = new Piscina({
  filename: new URL('./worker.cjs', import.meta.url).href,
  minThreads: 2,
  maxThreads: 2,
});
const dashboard = await serveDashboard([allocator]);
let served = 0;

async function serveOne(): Promise<void> {
  const number = served++;
  // Every tenth image starts with a zero, which the worker takes for a broken one.
  using image = allocator.allocate(3000 * (1 + (number % 7)) ** 2).put(0, number % 10);
  using _thumbnail = await run<IoBuffer | undefined>(workers, image);
}

const serveSome = (count: number): Promise<unknown> => Promise.all(Array.from({ length: count }, serveOne));

const before = allocator.snapshot();
await serveSome(200);
const { liveBuffers, liveBytes, sites } = diffSnapshots(before, allocator.snapshot());
console.log(`After ${served} requests, ${liveBuffers} more buffers (${liveBytes} bytes) are live.`);
for (const { count, stack } of sites) console.log(`\n${count} were allocated\n${stack}`);

console.log(
  `\nThe dashboard is at ${dashboard.url} for ${seconds} s. For longer: npm run example:leak -- 300`,
);
for (let tick = 0; tick < 2 * seconds && allocator.stats().unusedBytes > 2 ** 24; tick++) {
  await Promise.all([serveSome(40), sleep(500)]);
}
await Promise.all([dashboard.close(), workers.destroy()]);
