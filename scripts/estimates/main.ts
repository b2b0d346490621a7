/**
 * npm run test:estimates [-- RUNS]: how often a site that leaks 64 MiB is ranked above one that leaks 16, and how far
 * off their estimates are, on real workers. The seed fixes the sizes and the threads, but not the sampling.
 */
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { CachedAllocator } from 'slabpool';
import { diffSnapshots } from 'slabpool/diagnostics';
import { logUniform, seeded } from '../random.js';
import type { Job, Sizes } from './work.js';

const MIB = 2 ** 20;
const LEAKS = [64 * MIB, 16 * MIB];
const NAMES = ['larger', 'smaller'];
const PROMISED = 0.95;
/** Such a leak is a few buffers among more churn than the budget of stacks covers. */
const UNPROMISED = 'one size each; the larger is the size that churns, 2 to 8 MiB';

const runs = Number(process.argv[2] ?? 100);
const random = seeded(1);
const workers = [1, 2, 3].map(() => new Worker(new URL('./work.js', import.meta.url)));

function oneSize(least = 256, most = 8 * MIB): Sizes {
  const size = logUniform(random, least, most);
  return [size, size];
}

const manySizes = (): Sizes => [256, logUniform(random, 4096, 4 * MIB)];

/** The sizes of the larger site, the smaller site and the churn. */
const LOADS: Record<string, () => Sizes[]> = {
  'one size each, among churn of many': () => [oneSize(), oneSize(), manySizes()],
  'many sizes each, among churn of many': () => [manySizes(), manySizes(), manySizes()],
  'one size each; the larger is the size that churns, under 2 MiB': () => {
    const size = oneSize(256, 2 * MIB);
    return [size, oneSize(), size];
  },
  'both are the size that churns, under 2 MiB': () => new Array(3).fill(oneSize(256, 2 * MIB)),
  'the larger has many sizes, which churn, and the smaller one': () => {
    const sizes = manySizes();
    return [sizes, oneSize(), sizes];
  },
  [UNPROMISED]: () => {
    const size = oneSize(2 * MIB);
    return [size, oneSize(), size];
  },
};

async function trial(sizes: Sizes[]): Promise<{ isFirst: boolean; errors: number[] }> {
  const allocator = new CachedAllocator({ leakDetection: 'sampled' });
  const before = allocator.snapshot();
  const threads = LEAKS.map(() => 1 + Math.floor(random() * workers.length));
  const churnCount = logUniform(random, 1000, 200_000);
  const answers = workers.map(async (worker, thread) => {
    const sites = LEAKS.map((bytes, site) => ({
      bytes: thread < threads[site] ? bytes / threads[site] : 0,
      sizes: sizes[site],
    }));
    const job: Job = {
      handle: allocator.share(),
      seed: random() * 2 ** 31,
      sites,
      churn: sizes[2],
      churnCount,
    };
    worker.postMessage(job);
    return (await once(worker, 'message'))[0] as number[];
  });
  const leaked = await Promise.all(answers);
  const { sites } = diffSnapshots(before, allocator.snapshot());
  const ranked = sites.filter(({ stack }) => NAMES.some((name) => stack?.includes(name)));
  const errors = NAMES.map((name, site) => {
    const truth = leaked.reduce((sum, bytes) => sum + bytes[site], 0);
    return Math.abs((ranked.find(({ stack }) => stack?.includes(name))?.estimatedBytes ?? 0) / truth - 1);
  });
  return { isFirst: ranked[0]?.stack?.includes(NAMES[0]) === true, errors };
}

function spread(errors: number[]): string {
  const sorted = errors.toSorted((a, b) => a - b);
  return [0.5, 0.95]
    .map((share) => `${Math.round(100 * sorted[Math.floor(share * sorted.length)])}%`)
    .join(', ');
}

console.log(
  '| load | larger first | error at 64 MiB: median, 95th percentile | at 16 MiB |\n|---|---|---|---|',
);
for (const [name, sizes] of Object.entries(LOADS)) {
  const results: Array<Awaited<ReturnType<typeof trial>>> = [];
  while (results.length < runs) results.push(await trial(sizes()));
  const firsts = results.filter(({ isFirst }) => isFirst).length;
  const spreads = NAMES.map((_, site) => spread(results.map(({ errors }) => errors[site])));
  console.log(`| ${name} | ${firsts} of ${runs} | ${spreads.join(' | ')} |`);
  if (firsts < PROMISED * runs && name !== UNPROMISED) process.exitCode = 1;
}
await Promise.all(workers.map((worker) => worker.terminate()));
