import { MAX_SIZE } from '../../lib/checks.js';
import { formatBytes } from '../../lib/errors.js';
import { zero } from '../../lib/memory/bulk.js';
import { Lease as NewLease } from '../../lib/ownership/lease.js';
import { type Ledger, Signal } from '../../lib/ownership/ledger.js';
import { type Lease, type SlabSnapshot, Store, type Usage } from '../../lib/ownership/store.js';
import { Counter, type Identity } from '../../lib/ownership/threads.js';
import { Chunk, isLive } from '../../lib/ownership/words.js';
import { Bin } from './bin.js';
import { Geometry, type Shape } from './geometry.js';
import { annexPlan } from './layout.js';
import { Scavenger } from './scavenger.js';
import { bytesOfClass, SIZE_CLASSES, sizeClassOf } from './size-classes.js';
import { Slabs } from './slabs.js';
import { Windows } from './windows.js';

/** A slab with less of it free is probably in use by another thread, whose cache lines it would share. */
const WORTH_ADOPTING = 1 / 8;
// A full pool is searched again while another thread is changing a slab: a few times if that
// thread seems stopped, since it may be dead, and more while it makes progress.
const TRIES_WITHOUT_PROGRESS = 8;
const MAX_TRIES = 256;

/** The cached allocator's search for a chunk, from the cheapest place to the dearest. */
export class SlabStore extends Store {
  readonly isPooled = true;
  private readonly bins = new Array<Bin | undefined>(SIZE_CLASSES).fill(undefined);
  private readonly geometry: Geometry;
  private readonly slabSet: Slabs;
  private readonly scavenger: Scavenger;
  private readonly windows: Windows;
  private readonly classes: Buffer;
  private readonly vacant: Uint8Array;
  /** The part of `vacant` that is in use, as a Buffer for its native search. */
  private vacantSoFar: Buffer = Buffer.alloc(0);

  constructor(
    ledger: Ledger,
    identity: Identity,
    readonly pool: SharedArrayBuffer,
  ) {
    super(ledger, identity);
    this.geometry = new Geometry(ledger.maxBytes);
    const annex = ledger.annex(annexPlan(this.geometry.pages));
    this.vacant = annex.vacant;
    this.classes = Buffer.from(ledger.memory, annex.classes.byteOffset, annex.classes.length);
    this.slabSet = new Slabs(this.geometry, annex, this.chunks, this.threads.holder, this.bell);
    this.scavenger = new Scavenger(this.slabSet, this.threads, this.geometry);
    this.windows = new Windows(pool);
  }

  /** The whole of an ordinary allocation. It leaves bad sizes, tracking and all else to the general path. */
  takeSpare(size: number): Lease | undefined {
    if (typeof size !== 'number' || (size & 0x7fffffff) !== size) return undefined;
    if (this.untilTracked <= 1 || this.signals[Signal.Disposed] !== 0) return undefined;
    const lease = this.bins[sizeClassOf(size)]?.take();
    if (lease !== undefined) {
      this.untilTracked--;
      this.threads.counters[Counter.Allocations]++;
    }
    return lease;
  }

  take(size: number, zeroed: boolean): Lease | undefined {
    const lease = this.bins[sizeClassOf(size)]?.take();
    if (lease === undefined) return this.takeFromSlabs(size, zeroed);
    return zeroed ? cleared(lease, size) : lease;
  }

  override exceeds(size: number): boolean {
    return this.geometry.shapeOf(sizeClassOf(size)).pages > this.geometry.pages;
  }

  explainRefusal(size: number): string {
    const whole = formatBytes(this.ledger.maxBytes);
    if (this.exceeds(size)) {
      return `${size} bytes take a chunk of ${this.classSizeOf(size)}, and the whole pool is ${whole}`;
    }
    const { liveBuffers, liveBytes, slabBytes } = this.usage();
    const run = this.slabSet.pages.map.longestRun() * this.geometry.pageBytes;
    return (
      `${formatBytes(liveBytes)} of ${whole} are live in ${liveBuffers} buffers, their slabs take ` +
      `${formatBytes(slabBytes)}, and the largest free run is ${formatBytes(run)}`
    );
  }

  classSizeOf(size: number): number {
    return bytesOfClass(sizeClassOf(size));
  }

  sizeOf(chunk: number): number {
    return this.binOf(chunk).shape.chunkBytes;
  }

  override trim(): number {
    return this.scavenger.dissolveAll() * this.geometry.pageBytes;
  }

  forEachLive(visit: (chunk: number, seen: number, size: number) => void): void {
    this.slabSet.forEach((head, shape) => {
      for (let chunk = shape.firstChunk(head), end = chunk + shape.chunks; chunk < end; chunk++) {
        const seen = this.chunks[chunk];
        if (isLive(seen)) visit(chunk, seen, shape.chunkBytes);
      }
    });
  }

  usage(): Usage {
    const { pageBytes } = this.geometry;
    let liveBuffers = 0;
    let liveBytes = 0;
    let slabBytes = 0;
    this.slabSet.forEach((head, shape) => {
      const live = this.countLive(head, shape);
      liveBuffers += live;
      liveBytes += live * shape.chunkBytes;
      slabBytes += shape.pages * pageBytes;
    });
    // A slab that is remade during the walk can be counted at both its places.
    slabBytes = Math.min(slabBytes, this.ledger.maxBytes);
    liveBytes = Math.min(liveBytes, slabBytes);
    return {
      liveBuffers,
      liveBytes,
      slabBytes,
      peakSlabBytes: Math.max(this.slabSet.pages.peak * pageBytes, slabBytes),
    };
  }

  override slabs(): SlabSnapshot[] {
    const { pageBytes } = this.geometry;
    const slabs: SlabSnapshot[] = [];
    this.slabSet.forEach((head, shape) => {
      const { pages, chunkBytes, chunks } = shape;
      const liveChunks = this.countLive(head, shape);
      slabs.push({ offset: head * pageBytes, bytes: pages * pageBytes, chunkBytes, chunks, liveChunks });
    });
    return slabs;
  }

  protected free(chunk: number): void {
    const bin = this.binOf(chunk);
    bin.give(chunk, bin.shape.chunkBytes);
  }

  protected leaseOn(chunk: number): Lease {
    return this.newLease(this.binOf(chunk), chunk);
  }

  protected override repair(dead: number): void {
    this.slabSet.recover(dead);
    // Its spares died with it, so any slab may have free chunks that nobody knows of.
    this.slabSet.forEach((head, shape) => {
      this.vacant[head] = shape.sizeClass + 1;
    });
    this.threads.counters[Counter.NetBytes] += this.usage().liveBytes - this.threads.total(Counter.NetBytes);
  }

  private takeFromSlabs(size: number, zeroed: boolean): Lease | undefined {
    if (this.exceeds(size)) return undefined;
    const bin = this.binFor(sizeClassOf(size));
    const zeros = zeroed ? size : 0;
    const lease = this.takeFromVacant(bin);
    if (lease !== undefined) return cleared(lease, zeros);
    this.scavenger.keepIdleLow(bin.shape.pages);
    return this.takeFromNewSlab(bin, zeros) ?? this.takeFromFullPool(bin, zeros);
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
      progress = this.slabSet.progressOfTransit();
      stalls = progress === before ? stalls + 1 : 0;
      // One more look finds whatever was in transit during this one.
      isLastTry = progress === undefined;
    }
    return undefined;
  }

  /** Looks in slabs that some thread has freed a chunk of. */
  private takeFromVacant(bin: Bin): Lease | undefined {
    const top = this.slabSet.pages.top;
    if (this.vacantSoFar.length < top)
      this.vacantSoFar = Buffer.from(this.vacant.buffer, this.vacant.byteOffset, top);
    const vacant = this.vacantSoFar;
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
    const { classes } = this;
    const { sizeClass } = bin.shape;
    const top = this.slabSet.pages.top;
    for (
      let head = classes.indexOf(sizeClass);
      head >= 0 && head < top;
      head = classes.indexOf(sizeClass, head + 1)
    ) {
      const lease = this.slabSet.isHead(head) ? this.takeFromSlab(bin, head, 1) : undefined;
      if (lease !== undefined) return lease;
    }
    return undefined;
  }

  private takeFromSlab(bin: Bin, head: number, minFree: number): Lease | undefined {
    const first = bin.shape.firstChunk(head);
    let free = 0;
    for (let chunk = first + bin.shape.chunks - 1; chunk >= first; chunk--) {
      if (this.chunks[chunk] === bin.free) free++;
    }
    if (free < minFree) return undefined;
    this.stock(bin, head);
    return bin.take();
  }

  private takeFromNewSlab(bin: Bin, zeros: number): Lease | undefined {
    const slab = this.slabSet.make(bin.shape);
    if (slab === undefined) return undefined;
    const { counters } = this.threads;
    counters[Counter.SlabsMade]++;
    counters[Counter.NetBytes] += bin.shape.chunkBytes;
    this.stock(bin, slab.head);
    return cleared(this.newLease(bin, bin.shape.firstChunk(slab.head)), slab.isPristine ? 0 : zeros);
  }

  /** Last to first, so that they are used in order of address. */
  private stock(bin: Bin, head: number): void {
    const first = bin.shape.firstChunk(head);
    for (let chunk = first + bin.shape.chunks - 1; chunk >= first; chunk--) {
      if (this.chunks[chunk] === bin.free) bin.spares.push(this.newLease(bin, chunk));
    }
  }

  private newLease(bin: Bin, chunk: number): Lease {
    const offset = this.geometry.offsetOf(bin.shape, chunk);
    const size = Math.min(bin.shape.chunkBytes, MAX_SIZE) | 0;
    const region = this.windows.regionFor(offset, size);
    return new NewLease(bin, chunk, region, (offset - region.start) | 0, size);
  }

  private countLive(head: number, shape: Shape): number {
    const chunks = this.chunks;
    let live = 0;
    for (let chunk = shape.firstChunk(head), end = chunk + shape.chunks; chunk < end; chunk++) {
      live += chunks[chunk] & Chunk.Held;
    }
    return live / Chunk.Held;
  }

  private binOf(liveChunk: number): Bin {
    return this.binFor(this.slabSet.shapeAt(this.geometry.headOf(liveChunk)).sizeClass);
  }

  private binFor(sizeClass: number): Bin {
    this.bins[sizeClass] ??= new Bin(this, this.geometry.shapeOf(sizeClass), this.vacant);
    return this.bins[sizeClass];
  }
}

function cleared(lease: Lease, zeros: number): Lease {
  zero(lease.region, lease.offset, zeros);
  return lease;
}
