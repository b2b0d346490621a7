import type { Kind, LeakDetection } from '../../layout/ledger.js';
import type { Store } from '../../ownership/store.js';
import type { SlabSnapshot } from '../../ownership/usage.js';
import { forEachChunk } from '../counting/holdings.js';
import { type Stats, statsOf } from '../counting/stats.js';
import type { Leak, Tracker } from '../sampling/tracker.js';
import { entryOf } from './entry-of.js';
import { leaksOf } from './leaks.js';

/** What is live in one size class. Allocators without size classes group by powers of two. */
export interface SizeClassSnapshot {
  size: number;
  liveBuffers: number;
  liveBytes: number;
  slabs: number;
  freeChunks: number;
}

/** What one thread holds. A buffer with several holders counts for each. */
export interface ThreadSnapshot {
  threadId: number;
  /** True for a thread that is listed only for the handles that it left. */
  exited: boolean;
  liveBuffers: number;
  liveBytes: number;
  handlesInFlight: number;
  allocations: number;
}

export const SNAPSHOT_VERSION = 1;

/** All that can be known of an allocator, as JSON-ready data. */
export interface Snapshot {
  version: number;
  name: string;
  kind: Kind;
  /** Milliseconds since 1970. */
  takenAt: number;
  stats: Stats;
  sizeClasses: SizeClassSnapshot[];
  slabs: SlabSnapshot[];
  threads: ThreadSnapshot[];
  leaks: Leak[];
  /** `full` means that some stacks were not kept. */
  tracking: { leakDetection: LeakDetection; full: boolean };
}

/** @internal Whether a snapshot was sampled by a release that made no estimates. */
export function lacksEstimates({ tracking, leaks }: Snapshot): boolean {
  return tracking?.leakDetection === 'sampled' && leaks.some((leak) => !Number.isFinite(leak.estimatedBytes));
}

export function snapshotOf(store: Store, tracker: Tracker): Snapshot {
  const { name, kind, leakDetection } = store.ledger;
  const slabs = store.slabs();
  return {
    version: SNAPSHOT_VERSION,
    name,
    kind,
    takenAt: Date.now(),
    stats: statsOf(store),
    sizeClasses: sizeClassesOf(store, slabs),
    slabs,
    threads: threadsOf(store),
    leaks: leaksOf(store, tracker),
    tracking: { leakDetection, full: tracker.sites.isFull },
  };
}

function sizeClassesOf(store: Store, slabs: SlabSnapshot[]): SizeClassSnapshot[] {
  const classes = new Map<number, SizeClassSnapshot>();
  const classOf = (size: number): SizeClassSnapshot =>
    entryOf(classes, size, () => ({ size, liveBuffers: 0, liveBytes: 0, slabs: 0, freeChunks: 0 }));
  store.forEachLive((_chunk, _seen, size) => {
    const row = classOf(store.classSizeOf(size));
    row.liveBuffers++;
    row.liveBytes += size;
  });
  for (const slab of slabs) {
    const row = classOf(slab.chunkBytes);
    row.slabs++;
    row.freeChunks += slab.chunks - slab.liveChunks;
  }
  return [...classes.values()].sort((a, b) => a.size - b.size);
}

function threadsOf(store: Store): ThreadSnapshot[] {
  const rows = new Map<number, ThreadSnapshot>();
  const nothing = { exited: true, liveBuffers: 0, liveBytes: 0, handlesInFlight: 0, allocations: 0 };
  const rowOf = (threadId: number): ThreadSnapshot =>
    entryOf(rows, threadId, () => ({ threadId, ...nothing }));
  for (const { threadId, holder } of store.threads.list()) {
    Object.assign(rowOf(threadId), { exited: false, allocations: store.threads.allocationsOf(holder) });
  }
  const lastCounted = new Map<number, number>();
  forEachChunk(store, (chunk, size, holdings) => {
    for (const { threadId, state } of holdings) {
      if (state === 'cached') continue;
      const row = rowOf(threadId);
      if (state === 'in-flight') row.handlesInFlight++;
      else if (lastCounted.get(threadId) !== chunk) {
        lastCounted.set(threadId, chunk);
        row.liveBuffers++;
        row.liveBytes += size;
      }
    }
  });
  return [...rows.values()].sort((a, b) => a.threadId - b.threadId);
}
