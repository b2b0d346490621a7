/** Runs a task in the worker file that it is given, leaks in several ways, and prints where each leak's stack starts. */
import { resolve } from 'node:path';
import { Piscina } from 'piscina';
import { CachedAllocator, IoBuffer, SharedCache } from 'slabpool';
import { remote } from 'slabpool/piscina';
import type { measure } from './worker.cjs';

const allocator = new CachedAllocator({ maxBytes: 2 ** 24, leakDetection: 'all' });
const kept: unknown[] = [];

function growable(): IoBuffer {
  const buffer = allocator.allocate(64).skip(64);
  buffer.autoExpand = true;
  kept.push(buffer);
  return buffer;
}

function leak(): void {
  IoBuffer.setAllocator(allocator);
  kept.push(allocator.allocate(101));
  kept.push(IoBuffer.allocate(102));
  const [grown, streamed] = [growable(), growable().asWritable()];
  grown.putString('grown');
  streamed.write('streamed');
  // A cache's code is loaded late, from a file of its own.
  const cache = new SharedCache({ maxBytes: 4096, allocator });
  cache.set('cached', 'value');
}

async function measureOnWorker(): Promise<number> {
  const pool = new Piscina({
    filename: resolve(process.argv[2]),
    name: 'measure',
    minThreads: 1,
    maxThreads: 1,
  });
  using request = allocator.allocate(7);
  using reply = await remote<typeof measure>(pool)({ request });
  return reply.getInt();
}

void measureOnWorker().then((remaining) => {
  leak();
  allocator.trim();
  console.log(
    JSON.stringify({ remaining, frames: allocator.leaks().map(({ stack }) => stack?.split('\n')[0]) }),
  );
});
