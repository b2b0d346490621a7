/** A piscina app with default options, whose worker forgets a buffer on one of its paths. main.ts sends it work. */
import { Piscina } from 'piscina';
import { CachedAllocator, type IoBuffer } from 'slabpool';
import { serveDashboard } from 'slabpool/diagnostics';
import { run } from 'slabpool/piscina';

const AT_ONCE = 20;

const allocator = new CachedAllocator({ name: 'thumbnails' });
// The workers stay, since one that exits gives back even what it leaked.
const workers = new Piscina({
  filename: new URL('./worker.cjs', import.meta.url).href,
  minThreads: 2,
  maxThreads: 2,
});
let served = 0;

async function serveOne(): Promise<void> {
  const number = served++;
  // Every tenth image starts with a zero, which the worker takes for a broken one.
  using image = allocator.allocate(30_000 * (1 + (number % 7)) ** 2).put(0, number % 10);
  using _thumbnail = await run<IoBuffer | undefined>(workers, image);
}

process.on('message', async (requests: number) => {
  for (let count = 0; count < requests; count += AT_ONCE)
    await Promise.all(Array.from({ length: AT_ONCE }, serveOne));
  process.send?.('served');
});
process.on('disconnect', () => process.exit());
process.send?.((await serveDashboard([allocator])).url);
