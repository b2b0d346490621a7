/** Makes one burst, or 1,000 pools, and prints how far resident size is from where it began. */
import { once } from 'node:events';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { Allocator, CachedAllocator, type IoBuffer } from 'slabpool';
import { seeded } from '../random.js';
import { timeExit } from './full-pool.js';
import { keep, median } from './harness.js';

export type Burst = 'released' | 'on a worker' | 'killed' | 'kept' | 'Buffer';

export interface Findings {
  mebibytes: number;
  keptMebibytes?: number;
  pauseMs?: number;
  exitsMs?: number[];
}

const MIB = 2 ** 20;
const BUFFER_BYTES = 16 * 1024;
const COUNT = (512 * MIB) / BUFFER_BYTES;

const residentMebibytes = (): number => process.memoryUsage.rss() / MIB;

function fill(allocator: Allocator): IoBuffer[] {
  return Array.from({ length: COUNT }, () => allocator.allocateUnsafe(BUFFER_BYTES).sweep(1));
}

async function measureBurst(burst: Burst): Promise<Findings> {
  const allocator = new CachedAllocator();
  const isRemote = burst === 'on a worker' || burst === 'killed';
  const worker = isRemote
    ? new Worker(new URL(import.meta.url), { workerData: allocator.share() })
    : undefined;
  if (worker) await once(worker, 'message');
  const before = residentMebibytes();
  if (worker) {
    worker.postMessage(burst);
    await once(worker, 'message');
    if (burst === 'killed') await worker.terminate();
  } else if (burst === 'Buffer')
    Array.from({ length: COUNT }, () => Buffer.allocUnsafe(BUFFER_BYTES).fill(1));
  else {
    const random = seeded(4);
    for (const buffer of fill(allocator)) {
      if (burst === 'kept' && random() < 0.05) keep(buffer);
      else buffer.release();
    }
  }
  const delays = monitorEventLoopDelay({ resolution: 1 });
  await sleep(4500);
  delays.enable();
  await sleep(3000);
  delays.disable();
  await sleep(4500);
  const mebibytes = residentMebibytes() - before;
  await worker?.terminate();
  // The monitor's own timer is a millisecond of each figure.
  return { mebibytes, keptMebibytes: allocator.stats().liveBytes / MIB, pauseMs: delays.max / 1e6 - 1 };
}

async function measureTenants(): Promise<Findings> {
  new CachedAllocator().trim();
  const before = residentMebibytes();
  const pools = Array.from({ length: 1000 }, () => new CachedAllocator({ maxBytes: 64 * MIB }));
  for (const pool of pools) {
    for (const size of [100, 4096, 256 * 1024]) pool.allocateUnsafe(size).sweep(1).release();
  }
  const handles = pools.map((pool) => pool.share());
  await sleep(12_000);
  globalThis.gc?.();
  const mebibytes = residentMebibytes() - before;
  const exitsMs: number[] = [];
  for (const workerData of [handles.slice(0, 1), handles]) {
    const times: number[] = [];
    while (times.length < 5)
      times.push(await timeExit(new Worker(new URL('./holder.js', import.meta.url), { workerData })));
    exitsMs.push(median(times));
  }
  keep(pools);
  return { mebibytes, exitsMs };
}

if (isMainThread) {
  const [, , what] = process.argv;
  console.log(JSON.stringify(await (what === 'tenants' ? measureTenants() : measureBurst(what as Burst))));
} else {
  const allocator = Allocator.attach(workerData);
  parentPort?.on('message', (burst: Burst) => {
    const buffers = fill(allocator);
    if (burst === 'killed') keep(buffers);
    else for (const buffer of buffers) buffer.release();
    parentPort?.postMessage('done');
  });
  parentPort?.postMessage('ready');
}
