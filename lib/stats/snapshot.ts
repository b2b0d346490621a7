/** Statistics, derived from the ledger's words at each call. No thread need help, and no kill can skew them. */
import type { Kind, LeakDetection } from '../layout/ledger.js';
import { Chunk, isExclusive, payloadOf, stateOf } from '../layout/words.js';
import { RecordState } from '../ownership/record-table.js';
import type { SlabSnapshot, Store } from '../ownership/store.js';
import { Counter } from '../threads/seat-table.js';
import { type Leak, Site, type Tracker } from './tracker.js';

/** An allocator's figures, for all threads. Exact whenever no thread is inside a call. */
export interface Stats {
  /** Allocations not yet returned, however many references each has. */
  liveBuffers: number;
  /** Their bytes, rounded up to size classes. */
  liveBytes: number;
  /** Handles neither received nor revoked. */
  handlesInFlight: number;
  allocations: number;
  /** Allocations served by a slab that already existed. */
  reuses: number;
  /** Calls of `allocateAsync` that had to wait. */
  waits: number;
  /** Allocations refused with `ERR_POOL_EXHAUSTED`. */
  refusals: number;
  /** Holds that were dropped because their thread had exited. */
  reclaimed: number;
  /** Allocations of a simple allocator that these figures leave out, past its limit of bookkeeping. */
  unrecorded: number;
  /** Bytes in slabs: `liveBytes` plus `freeBytes`. Like the next four, 0 unless the allocator is cached. */
  slabBytes: number;
  peakSlabBytes: number;
  /** Bytes in slabs that no buffer uses. */
  freeBytes: number;
  /** Bytes of `maxBytes` outside any slab. */
  unusedBytes: number;
  maxBytes: number;
  /** Threads that know the allocator. */
  threads: number;
}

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

type Custody = Pick<Leak, 'threadId' | 'state'>;

export function statsOf(store: Store): Stats {
  const { threads, ledger } = store;
  const usage = store.usage();
  const allocations = threads.total(Counter.Allocations);
  const isCached = ledger.kind === 'cached';
  return {
    liveBuffers: usage.liveBuffers,
    liveBytes: usage.liveBytes,
    handlesInFlight: store.records.countTickets(),
    allocations,
    reuses: isCached ? Math.max(allocations - threads.total(Counter.SlabsMade), 0) : 0,
    waits: threads.total(Counter.Waits),
    refusals: threads.total(Counter.Refusals),
    reclaimed: threads.total(Counter.Reclaimed),
    unrecorded: threads.total(Counter.Unrecorded),
    slabBytes: usage.slabBytes,
    peakSlabBytes: usage.peakSlabBytes,
    freeBytes: isCached ? usage.slabBytes - usage.liveBytes : 0,
    unusedBytes: ledger.maxBytes - usage.slabBytes,
    maxBytes: ledger.maxBytes,
    threads: threads.list().length,
  };
}

const MOST_TELLING: ReadonlyArray<Leak['state']> = ['collected', 'held', 'in-flight'];

/** Each live chunk counts once, under the holder that says most about why it is live. */
export function leaksOf(store: Store, tracker: Tracker): Leak[] {
  const groups = new Map<string, Leak>();
  forEachChunk(store, (chunk, size, custodies) => {
    const { threadId, state } = custodies.reduce((best, next) =>
      MOST_TELLING.indexOf(next.state) < MOST_TELLING.indexOf(best.state) ? next : best,
    );
    const site = tracker.siteOf(chunk);
    const leak = entryOf(groups, `${site} ${threadId} ${state}`, () => ({
      count: 0,
      bytes: 0,
      threadId,
      state,
    }));
    leak.count++;
    leak.bytes += size;
    if (site === Site.Untracked) return;
    leak.stack ??= tracker.sites.textOf(site);
    leak.ageMs = Math.max(leak.ageMs ?? 0, tracker.ageOf(chunk));
  });
  return [...groups.values()].sort((a, b) => b.bytes - a.bytes || b.count - a.count);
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
  forEachChunk(store, (chunk, size, custodies) => {
    for (const { threadId, state } of custodies) {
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

function forEachChunk(
  store: Store,
  visit: (chunk: number, size: number, custodies: Custody[]) => void,
): void {
  const heldBy = (seen: number, isForgotten: boolean): Custody => ({
    threadId: store.threads.threadIdOf(payloadOf(seen)),
    state: isForgotten ? 'collected' : 'held',
  });
  const shared = new Map<number, Custody[]>();
  store.records.forEach((record, seen) => {
    const state = stateOf(seen);
    if (state < RecordState.Held) return;
    entryOf(shared, store.fields.chunkOf(record), () => []).push(
      state === RecordState.Ticket
        ? { threadId: store.fields.senderOf(record), state: 'in-flight' }
        : heldBy(seen, state === RecordState.Forgotten),
    );
  });
  store.forEachLive((chunk, seen, size) => {
    const custodies = isExclusive(seen)
      ? [heldBy(seen, stateOf(seen) === Chunk.Forgotten)]
      : shared.get(chunk);
    if (custodies !== undefined) visit(chunk, size, custodies);
  });
}

function entryOf<Key, Value>(map: Map<Key, Value>, key: Key, make: () => NoInfer<Value>): Value {
  let value = map.get(key);
  if (value === undefined) {
    value = make();
    map.set(key, value);
  }
  return value;
}
