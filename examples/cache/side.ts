/** The process of one side. Only the cache differs between the two. */
import { once } from 'node:events';
import { Piscina } from 'piscina';
import { BLOCK_BYTES } from './blocks.cjs';
import type { Job, Outcome } from './measure.js';
import type { Setup, Task } from './worker.cjs';

const [{ store, tasks, workers, cachedBlocks, aborts }] = (await once(process, 'message')) as [Job];
// Imported late, so that the other side's resident size has none of slabpool in it.
const slabpool = process.argv[2] === 'SharedCache' ? await import('slabpool') : undefined;
const cache = slabpool && new slabpool.SharedCache({ maxBytes: cachedBlocks * BLOCK_BYTES });

// In shared memory, so that a worker's counts outlast it.
const [hits, decompressions] = [0, 1].map(() => new Int32Array(new SharedArrayBuffer(4)));
const setup: Setup = { store, hits, decompressions, cache: cache?.share() ?? cachedBlocks / workers };
const filename = new URL('./worker.cjs', import.meta.url).href;
const pool = new Piscina({
  filename,
  name: 'answer',
  workerData: setup,
  minThreads: workers,
  maxThreads: workers,
});

const spacing = tasks.length / (aborts + 1);
const doomed = new Map(
  Array.from({ length: aborts }, (_, nth) => [Math.floor((nth + 1) * spacing), new AbortController()]),
);
// A timer would abort different work on each side, or none. So a doomed task says when it has stalled.
pool.on('message', (index: number) => doomed.get(index)?.abort());

const answers: number[][] = [];
let [next, aborted, halfway] = [0, 0, 0];

async function feed(): Promise<void> {
  while (next < tasks.length) {
    const index = next++;
    if (index === tasks.length >>> 1) halfway = performance.now();
    const task: Task = { offsets: tasks[index] };
    const signal = doomed.get(index)?.signal;
    if (signal !== undefined) {
      await pool.run({ ...task, stallAs: index }, { signal }).catch((error: Error) => {
        if (error.name !== 'AbortError') throw error;
        aborted++;
      });
    }
    answers[index] = await pool.run(task);
  }
}

// The clock starts once the first workers have loaded.
await Promise.all(pool.threads.map(() => pool.run({ offsets: [] })));
const started = performance.now();
// Two tasks for each worker, so that one is always waiting.
await Promise.all(Array.from({ length: 2 * workers }, feed));
const [seconds, warmSeconds] = [started, halfway].map((since) => (performance.now() - since) / 1000);
const peakBytes = process.resourceUsage().maxRSS * 1024;

await pool.destroy();
cache?.destroy();
if (cache) (await import('slabpool/testing')).assertNoLeaks(cache.allocator);

const outcome: Outcome = {
  answers,
  seconds,
  warmSeconds,
  hits: hits[0],
  decompressions: decompressions[0],
  aborted,
  peakBytes,
};
process.send?.(outcome);
