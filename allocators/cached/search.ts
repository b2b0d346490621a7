import { MAX_SIZE } from '../../lib/checks.js';
import { zero } from '../../lib/memory/bulk.js';
import { Lease } from '../../lib/ownership/lease.js';
import { Counter } from '../../lib/threads/seat-table.js';
import type { Bin } from './bin.js';
import type { Geometry } from './geometry.js';
import type { PoolSections } from './layout.js';
import type { PoolRegions } from './pool-regions.js';
import type { Scavenger } from './scavenger.js';
import type { SlabTable } from './slab-table.js';

/** A slab with less of it free is probably in use by another thread, whose cache lines it would share. */
const WORTH_ADOPTING = 1 / 8;
// A full pool is searched again while another thread is changing a slab: a few times if that
// thread seems stopped, since it may be dead, and more while it makes progress.
const TRIES_WITHOUT_PROGRESS = 8;
const MAX_TRIES = 256;

/** The search for a chunk, from the cheapest place to the dearest. */
export class Search {
  constructor(
    private readonly geometry: Geometry,
    private readonly sections: PoolSections,
    private readonly slabs: SlabTable,
    private readonly scavenger: Scavenger,
    private readonly regions: PoolRegions,
  ) {}

  /** Claims a chunk of the bin's size class, with its first `zeros` bytes zero. */
  take(bin: Bin, zeros: number): Lease | undefined {
    const lease = bin.take() ?? this.takeFromVacant(bin);
    if (lease !== undefined) return cleared(lease, zeros);
    this.scavenger.keepIdleLow(bin.shape.pages);
    return this.takeFromNewSlab(bin, zeros) ?? this.takeFromFullPool(bin, zeros);
  }

  newLease(bin: Bin, chunk: number): Lease {
    const offset = this.geometry.offsetOf(bin.shape, chunk);
    const size = Math.min(bin.shape.chunkBytes, MAX_SIZE) | 0;
    const region = this.regions.regionFor(offset, size);
    return new Lease(bin, chunk, region, (offset - region.start) | 0, size);
  }

  private takeFromFullPool(bin: Bin, zeros: number): Lease | undefined {
    let isLastTry = false;
    let progress: number | undefined;
    for (let tries = 0, stalls = 0; tries < MAX_TRIES && stalls < TRIES_WITHOUT_PROGRESS; tries++) {
      const spare = this.takeFromAny(bin);
      if (spare !== undefined) return cleared(spare, zeros);
      if (!isLastTry) this.scavenger.dissolveAll();
      const lease = this.takeFromNewSlab(bin, zeros);
      if (lease !== undefined || isLastTry) return lease;
      const before = progress;
      progress = this.slabs.progressOfTransit();
      stalls = progress === before ? stalls + 1 : 0;
      // One more look finds whatever was in transit during this one.
      isLastTry = progress === undefined;
    }
    return undefined;
  }

  /** Looks in slabs that some thread has freed a chunk of. */
  private takeFromVacant(bin: Bin): Lease | undefined {
    const vacant = this.inUse(this.sections.vacant);
    const hint = bin.shape.sizeClass + 1;
    for (let head = vacant.indexOf(hint); head >= 0; head = vacant.indexOf(hint, head + 1)) {
      vacant[head] = 0;
      const lease = this.takeFromSlab(bin, head, bin.shape.chunks * WORTH_ADOPTING);
      if (lease !== undefined) return lease;
    }
    return undefined;
  }

  /** Trusts no hint: finds a free chunk of the class if there is one. */
  private takeFromAny(bin: Bin): Lease | undefined {
    const classes = this.inUse(this.sections.classes);
    const { sizeClass } = bin.shape;
    for (let head = classes.indexOf(sizeClass); head >= 0; head = classes.indexOf(sizeClass, head + 1)) {
      const lease = this.slabs.isHead(head) ? this.takeFromSlab(bin, head, 1) : undefined;
      if (lease !== undefined) return lease;
    }
    return undefined;
  }

  private takeFromSlab(bin: Bin, head: number, minFree: number): Lease | undefined {
    const first = bin.shape.firstChunk(head);
    let free = 0;
    for (let chunk = first + bin.shape.chunks - 1; chunk >= first; chunk--) {
      if (bin.isFree(chunk)) free++;
    }
    if (free < minFree) return undefined;
    this.stock(bin, head);
    return bin.take();
  }

  private takeFromNewSlab(bin: Bin, zeros: number): Lease | undefined {
    const slab = this.slabs.make(bin.shape);
    if (slab === undefined) return undefined;
    const { counters } = bin.store.threads;
    counters[Counter.SlabsMade]++;
    counters[Counter.NetBytes] += bin.shape.chunkBytes;
    this.stock(bin, slab.head);
    return cleared(this.newLease(bin, bin.shape.firstChunk(slab.head)), slab.isPristine ? 0 : zeros);
  }

  /** Last to first, so that they are used in order of address. */
  private stock(bin: Bin, head: number): void {
    const first = bin.shape.firstChunk(head);
    for (let chunk = first + bin.shape.chunks - 1; chunk >= first; chunk--) {
      if (bin.isFree(chunk)) bin.spares.push(this.newLease(bin, chunk));
    }
  }

  /** The part of a table of pages that has been used, as a Buffer for its native search. */
  private inUse(table: Uint8Array): Buffer {
    return Buffer.from(table.buffer, table.byteOffset, this.slabs.pages.top);
  }
}

function cleared(lease: Lease, zeros: number): Lease {
  zero(lease.region, lease.offset, zeros);
  return lease;
}
