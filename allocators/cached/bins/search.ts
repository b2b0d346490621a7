import { swap } from '../../../lib/layout/atomics.js';
import { zero } from '../../../lib/memory/bulk.js';
import { Lease } from '../../../lib/ownership/lease.js';
import type { Store } from '../../../lib/ownership/store.js';
import { Counter } from '../../../lib/threads/seat-table.js';
import type { PoolRegions } from '../pool/regions.js';
import { SlabEdits } from '../slabs/edits.js';
import type { SlabTable } from '../slabs/slab-table.js';
import { type Bin, Searched } from './bin.js';
import { Scavenger } from './scavenger.js';

/** How often a full pool is searched while other threads keep changing its slabs. */
const MAX_TRIES = 256;

/** The search for a chunk, from the cheapest place to the dearest. Among slabs it prefers the lowest. */
export class Search {
  readonly scavenger: Scavenger;

  /** `onUnused` is told when a slab has memory that may later be purged. */
  constructor(
    private readonly store: Store,
    private readonly slabs: SlabTable,
    private readonly regions: PoolRegions,
    private readonly onUnused: () => void,
  ) {
    this.scavenger = new Scavenger(slabs, store.threads);
  }

  newLease(bin: Bin, chunk: number): Lease {
    const offset = this.slabs.geometry.offsetOf(bin.shape, chunk);
    const region = this.regions.regionFor(offset, bin.size);
    return new Lease(bin, chunk, region, (this.store.ledger.poolStart + offset - region.start) | 0, bin.size);
  }

  /** Lets a slab empty if it is mostly free and a lower one has room. Returns whether it does. */
  drains(bin: Bin, head: number): boolean {
    const { shape, spares } = bin;
    const { slabFlags, chunks } = this.slabs;
    if (shape.chunks < 4) return false;
    const first = shape.firstChunk(head);
    for (let chunk = first, used = 0; chunk < first + shape.chunks; chunk++) {
      if (!shape.isUnused(chunks[chunk]) && ++used > shape.chunks >> 2) return false;
    }
    let lowest = slabFlags.nextWithRoom(shape, 0);
    for (
      ;
      lowest >= 0 && lowest < head && !slabFlags.hasUnused(lowest, shape);
      lowest = slabFlags.nextWithRoom(shape, lowest + 1)
    ) {
      slabFlags.dropIfFull(lowest, shape);
    }
    if (lowest < 0 || lowest >= head) return false;
    // Spares in higher slabs are forgotten, so that the next allocation goes to the lowest.
    if (spares > 0 && shape.headOf(bin.spareAt(spares - 1)) > lowest) bin.forgetSpares();
    return true;
  }

  /** Claims a chunk of the bin's size class, with its first `zeros` bytes zero. Call it under the store's guard. */
  take(bin: Bin, zeros: number, mayBlock: boolean): Lease | undefined {
    const { edits } = this.slabs;
    const lease = this.takeSpare(bin, zeros);
    if (lease !== undefined) return lease;
    const seats = this.store.threads.seatsUsed();
    const unknown = this.takeUnknown(bin, zeros, seats);
    if (unknown !== undefined) return unknown;
    this.scavenger.keepIdleLow(bin.shape.pages);
    for (let tries = 0, patienceMs = mayBlock ? SlabEdits.patienceMs : 0; tries < MAX_TRIES; ) {
      const before = edits.stepsOfOthers(seats);
      const found = this.takeFromNewSlab(bin, zeros) ?? this.takeFromFullPool(bin, zeros);
      if (found !== undefined) return found;
      const sleptMs = edits.awaitEnds(seats, patienceMs);
      if (edits.stepsOfOthers(seats) === before) break;
      // A long purge is many batches, so a try that slept counts only against the patience.
      if (sleptMs > 0) patienceMs -= sleptMs;
      else tries++;
    }
    return undefined;
  }

  /**
   * Looks for a free chunk that the bin did not know of. That lowers the flags of full slabs, which the
   * next release must raise again, so it is skipped while no such chunk can have appeared.
   */
  private takeUnknown(bin: Bin, zeros: number, seats: number): Lease | undefined {
    const othersFrees = this.store.threads.totalOfOthers(Counter.Frees);
    const changes = (othersFrees + this.slabs.edits.stepsOfOthers(seats)) & 0x3fffffff;
    if (bin.searchedAt === changes) return undefined;
    bin.searchedAt = Searched.Never;
    const lease = this.takeFromSlabs(bin, zeros);
    if (lease === undefined) bin.searchedAt = changes;
    return lease;
  }

  private takeFromFullPool(bin: Bin, zeros: number): Lease | undefined {
    let lease = this.takeFromSlabs(bin, zeros);
    while (lease === undefined && this.scavenger.makeRoom(bin.shape.pages) > 0)
      lease = this.takeFromNewSlab(bin, zeros);
    return lease;
  }

  private takeSpare(bin: Bin, zeros: number): Lease | undefined {
    const lease = bin.take();
    this.store.selfRepair.inHand = lease;
    if (lease !== undefined && zeros > 0) zero(lease.region, lease.offset, zeros);
    return lease;
  }

  /** Takes from the lowest slab with room. */
  private takeFromSlabs(bin: Bin, zeros: number): Lease | undefined {
    const { slabFlags } = this.slabs;
    const { shape } = bin;
    for (
      let head = slabFlags.nextWithRoom(shape, 0);
      head >= 0;
      head = slabFlags.nextWithRoom(shape, head + 1)
    ) {
      while (slabFlags.hasUnused(head, shape)) {
        this.addSpares(bin, head);
        const lease = this.takeSpare(bin, zeros);
        if (lease !== undefined) return lease;
      }
      slabFlags.dropIfFull(head, shape);
    }
    return undefined;
  }

  private takeFromNewSlab(bin: Bin, zeros: number): Lease | undefined {
    const head = this.slabs.claim(bin.shape);
    return head < 0 ? undefined : this.takeFromSlabAt(bin, head, zeros);
  }

  /** Takes one given chunk, if it is still free. */
  takeChunk(bin: Bin, chunk: number): Lease | undefined {
    if (this.slabs.chunks[chunk] === bin.shape.purged) this.addSpares(bin, bin.shape.headOf(chunk));
    bin.forgetSpares();
    bin.addSpare(this.newLease(bin, chunk), 0);
    return this.takeSpare(bin, 0);
  }

  /** Makes a slab of pages that this thread has claimed, and takes its first chunk. */
  takeFromSlabAt(bin: Bin, head: number, zeros: number): Lease {
    const lease = this.newLease(bin, bin.shape.firstChunk(head));
    this.store.selfRepair.inHand = lease;
    const isPristine = this.slabs.make(head, bin.shape);
    const { counters } = this.store.threads;
    counters[Counter.SlabsMade]++;
    counters[Counter.NetBytes] += bin.size;
    if (bin.shape.chunks > 1) {
      this.addSpares(bin, head);
      this.onUnused();
    }
    if (zeros > 0 && (!isPristine || this.store.ledger.isBrought)) zero(lease.region, lease.offset, zeros);
    return lease;
  }

  /** Makes spares of a slab's free chunks, last to first, so that they are used in order of address. */
  private addSpares(bin: Bin, head: number): void {
    const { chunks, sections, slabFlags } = this.slabs;
    const { shape } = bin;
    const first = shape.firstChunk(head);
    const lease = this.newLease(bin, first);
    let wasPurged = false;
    for (let chunk = first + shape.chunks - 1; chunk >= first; chunk--) {
      if (chunks[chunk] === shape.purged && swap(chunks, chunk, shape.purged, shape.free)) wasPurged = true;
      if (chunks[chunk] === shape.free) bin.addSpare(lease, chunk - first);
    }
    if (!wasPurged) return;
    sections.purgedIn[head] = 0;
    slabFlags.noteFreed(head, shape);
    this.onUnused();
  }
}
