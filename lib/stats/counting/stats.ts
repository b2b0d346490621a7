/** Statistics, derived from the ledger's words at each call. No thread need help, and no kill can skew them. */
import type { Store } from '../../ownership/store.js';
import { Counter } from '../../threads/seat-table.js';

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
  /** Bytes of the pool that may be resident now. 0 unless the allocator is cached. */
  residentBytes: number;
  /** Bytes given back to the system so far. */
  purgedBytes: number;
  /** Threads that know the allocator. */
  threads: number;
}

export function statsOf(store: Store): Stats {
  const { threads, ledger } = store;
  store.selfRepair.runIfNeeded();
  const { queuedChunks, ...usage } = store.usage();
  const isCached = ledger.kind === 'cached';
  return {
    ...usage,
    handlesInFlight: store.records.countTickets() + queuedChunks,
    allocations: threads.allocations(),
    reuses: isCached ? threads.total(Counter.Served) : 0,
    waits: threads.total(Counter.Waits),
    refusals: threads.total(Counter.Refusals),
    reclaimed: threads.total(Counter.Reclaimed),
    unrecorded: threads.total(Counter.Unrecorded),
    freeBytes: isCached ? usage.slabBytes - usage.liveBytes : 0,
    unusedBytes: ledger.maxBytes - usage.slabBytes,
    maxBytes: ledger.maxBytes,
    threads: threads.list().length,
  };
}
