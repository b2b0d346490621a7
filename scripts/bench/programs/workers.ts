import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { report } from './report.js';

const [, , way, count] = process.argv;
const allocator = way === 'slabpool' ? new (await import('slabpool')).CachedAllocator() : undefined;
const file = new URL(allocator ? './receiver.cjs' : './empty.cjs', import.meta.url);

for (let left = Number(count); left > 0; left--)
  await once(new Worker(file, { workerData: allocator?.allocate(1024).transfer() }), 'exit');
report(allocator?.stats().liveBuffers ?? 0);
