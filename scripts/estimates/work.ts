/** One thread's part of a trial: two sites leak among churn. */
import { parentPort } from 'node:worker_threads';
import { Allocator, type AllocatorHandle, type IoBuffer } from 'slabpool';
import { bytesOfClass, sizeClassOf } from '../../allocators/cached/pool/size-classes.js';
import { logUniform, seeded } from '../random.js';

/** The least and the most, with each doubling between them equally likely. */
export type Sizes = [number, number];

export interface Job {
  handle: AllocatorHandle;
  seed: number;
  /** The larger site, and then the smaller. */
  sites: Array<{ bytes: number; sizes: Sizes }>;
  churn: Sizes;
  churnCount: number;
}

const CHURN_LIVE = 8;
const WARM_UP = 0.25;

const SITES = [
  function larger(allocator: Allocator, size: number): IoBuffer {
    return allocator.allocateUnsafe(size);
  },
  function smaller(allocator: Allocator, size: number): IoBuffer {
    return allocator.allocateUnsafe(size);
  },
];

/** Leaks evenly among the churn, after some churn alone. Returns the true bytes of each site, and all that it holds. */
function work({ handle, seed, sites, churn, churnCount }: Job): { leaked: number[]; held: IoBuffer[] } {
  const allocator = Allocator.attach(handle);
  const random = seeded(seed);
  const leaked = sites.map(() => 0);
  const held: IoBuffer[] = [];
  const busy: IoBuffer[] = [];
  for (let step = -Math.floor(WARM_UP * churnCount); step <= churnCount; step++) {
    const slot = Math.abs(step) % CHURN_LIVE;
    busy[slot]?.release();
    busy[slot] = allocator.allocateUnsafe(logUniform(random, ...churn));
    for (const [index, { bytes, sizes }] of sites.entries()) {
      while (leaked[index] < (bytes * step) / churnCount) {
        const size = logUniform(random, ...sizes);
        held.push(SITES[index](allocator, size));
        leaked[index] += bytesOfClass(sizeClassOf(size));
      }
    }
  }
  return { leaked, held: [...held, ...busy] };
}

let held: IoBuffer[] = [];
parentPort?.on('message', (job: Job) => {
  for (const buffer of held) buffer.release();
  const done = work(job);
  held = done.held;
  parentPort?.postMessage(done.leaked);
});
