import { formatBytes } from '../../lib/errors.js';
import { type Ledger, Signal } from '../../lib/layout/ledger.js';
import { Chunk, isLive } from '../../lib/layout/words.js';
import type { Lease } from '../../lib/ownership/lease.js';
import { type SlabSnapshot, Store, type Usage } from '../../lib/ownership/store.js';
import { Counter, type Identity } from '../../lib/threads/seat-table.js';
import { Bin } from './bin.js';
import { Geometry, type Shape } from './geometry.js';
import { poolPlan } from './layout.js';
import { PoolRegions } from './pool-regions.js';
import { Scavenger } from './scavenger.js';
import { Search } from './search.js';
import { bytesOfClass, SIZE_CLASSES, sizeClassOf } from './size-classes.js';
import { SlabTable } from './slab-table.js';

/** The cached allocator's store: a bin for each size class, in front of the slabs. */
export class SlabStore extends Store {
  readonly isPooled = true;
  private readonly bins = new Array<Bin | undefined>(SIZE_CLASSES).fill(undefined);
  private readonly geometry: Geometry;
  private readonly slabTable: SlabTable;
  private readonly scavenger: Scavenger;
  private readonly search: Search;
  private readonly vacant: Uint8Array;

  constructor(
    ledger: Ledger,
    identity: Identity,
    readonly pool: SharedArrayBuffer,
  ) {
    super(ledger, identity);
    this.geometry = new Geometry(ledger.maxBytes);
    const sections = ledger.extraSections(poolPlan(this.geometry.pages));
    this.vacant = sections.vacant;
    this.slabTable = new SlabTable(
      this.geometry,
      sections,
      this.chunks,
      this.threads.holder,
      this.wakeSignal,
    );
    this.scavenger = new Scavenger(this.slabTable, this.threads, this.geometry);
    this.search = new Search(this.geometry, sections, this.slabTable, this.scavenger, new PoolRegions(pool));
  }

  /** A chunk from this thread's own stack, counted as an allocation. */
  takeSpare(size: number): Lease | undefined {
    if (this.signals[Signal.Disposed] !== 0) return undefined;
    const lease = this.bins[sizeClassOf(size)]?.take();
    if (lease !== undefined) this.threads.counters[Counter.Allocations]++;
    return lease;
  }

  take(size: number, zeroed: boolean): Lease | undefined {
    return this.exceeds(size)
      ? undefined
      : this.search.take(this.binFor(sizeClassOf(size)), zeroed ? size : 0);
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
    const run = this.slabTable.pages.map.longestRun() * this.geometry.pageBytes;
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
    this.slabTable.forEach((head, shape) => {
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
    this.slabTable.forEach((head, shape) => {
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
      peakSlabBytes: Math.max(this.slabTable.pages.peak * pageBytes, slabBytes),
    };
  }

  override slabs(): SlabSnapshot[] {
    const { pageBytes } = this.geometry;
    const slabs: SlabSnapshot[] = [];
    this.slabTable.forEach((head, shape) => {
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
    return this.search.newLease(this.binOf(chunk), chunk);
  }

  protected override repair(dead: number): void {
    this.slabTable.recover(dead);
    // Its spares died with it, so any slab may have free chunks that nobody knows of.
    this.slabTable.forEach((head, shape) => {
      this.vacant[head] = shape.sizeClass + 1;
    });
    this.threads.counters[Counter.NetBytes] += this.usage().liveBytes - this.threads.total(Counter.NetBytes);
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
    return this.binFor(this.slabTable.shapeAt(this.geometry.headOf(liveChunk)).sizeClass);
  }

  private binFor(sizeClass: number): Bin {
    this.bins[sizeClass] ??= new Bin(this, this.geometry.shapeOf(sizeClass), this.vacant);
    return this.bins[sizeClass];
  }
}
