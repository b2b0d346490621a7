import type { Region } from '../memory/region.js';
import type { LeaseReferences } from './lease-references.js';

export const enum Absent {
  Record = -1,
  Chunk = -1,
}

/** A store, as far as a lease needs one. `storeOf` gives the whole of it. */
interface Collector {
  collected(hold: WatchedHold): void;
  abandoned(lease: Lease): void;
}

/** Where a lease goes when its last buffer is released. */
export interface Recycler {
  /** Absent for heap and wrapped memory. */
  readonly store: Collector | undefined;
  end(lease: Lease): void;
  /** Frees the chunk that is `step` chunks after the lease's, for a buffer that never had a lease of its own. */
  endAt?(lease: Lease, step: number): void;
}

/** What is needed to end a lease's hold after the lease itself has been collected. */
export interface Hold {
  chunk: number;
  record: number;
}

export interface WatchedHold extends Hold {
  /** Absent while the lease is waiting to be used again. */
  store: Collector | undefined;
  references: LeaseReferences | undefined;
}

const finalizer = new FinalizationRegistry<WatchedHold>((hold) => hold.store?.collected(hold));

/**
 * One thread's hold on one chunk. References within a thread are plain counts, so shared memory is
 * touched only when a lease begins and ends.
 *
 *   buffer (2 references) --.
 *   slice  (1 reference)  --+--> lease (2 buffers) --> the chunk's word, or a record of the chunk
 *
 * Most pooled buffers are never sliced, shared or resized. Until then, one uses a _slab lease_ for
 * the region and the recycler, and knows how many chunks further on its own is. That halves its heap.
 */
export class Lease implements Hold {
  buffers = 0;
  record: number = Absent.Record;
  /** Set while the garbage collector is watching this lease. */
  watched: WatchedHold | undefined = undefined;
  /** Set while the chunk is tracked. */
  references: LeaseReferences | undefined = undefined;
  /** The allocating thread, if the lease came from a handle. */
  allocatedBy = -1;
  /** The slab lease that this one was made from. */
  slabLease: Lease | undefined = undefined;

  constructor(
    readonly recycler: Recycler,
    public chunk: number,
    public region: Region,
    readonly offset: number,
    public size: number,
  ) {}

  /** Whether the chunk's word alone stands for it: it has no record, and is not watched. */
  get isPlain(): boolean {
    return this.record === Absent.Record && this.watched === undefined;
  }

  /** A new lease on the chunk that is `step` chunks after this one. */
  leaseAt(step: number): Lease {
    const lease = new Lease(
      this.recycler,
      this.chunk + step,
      this.region,
      this.offset + step * this.size,
      this.size,
    );
    lease.slabLease = this;
    return lease;
  }

  /** Counts one buffer fewer. The last one ends the lease, which can run users' code: do it last. */
  release(): void {
    if (--this.buffers === 0) this.recycler.end(this);
  }

  /** For a lease that no buffer has. */
  _dispose(): void {
    this.recycler.store?.abandoned(this);
  }

  /** Has the store's `collected` called if this lease is collected before it ends. */
  watch(): void {
    if (this.watched === undefined) {
      this.watched = { chunk: Absent.Chunk, record: Absent.Record, store: undefined, references: undefined };
      finalizer.register(this, this.watched, this.watched);
    }
    this.watched.chunk = this.chunk;
    this.watched.record = this.record;
    this.watched.store = this.recycler.store;
    this.watched.references = this.references;
  }

  untrack(): void {
    this.references?.dropAll();
    this.references = undefined;
    // The finalizer holds this strongly, and it leads back to the allocator.
    if (this.watched !== undefined) this.watched.references = undefined;
  }

  unwatch(): void {
    this.untrack();
    if (this.watched !== undefined) finalizer.unregister(this.watched);
    this.watched = undefined;
  }
}
