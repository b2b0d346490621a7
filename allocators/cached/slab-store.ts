import { formatBytes } from '../../lib/errors.js';
import { type Ledger, MAX_THREADS } from '../../lib/layout/ledger.js';
import { Chunk, isLive, payloadOf, stateOf, word } from '../../lib/layout/words.js';
import type { Lease } from '../../lib/ownership/lease.js';
import { checkStack } from '../../lib/ownership/self-repair.js';
import { Store } from '../../lib/ownership/store.js';
import type { SlabSnapshot, Usage } from '../../lib/ownership/usage.js';
import { Counter, type Identity } from '../../lib/threads/seat-table.js';
import { Bin } from './bins/bin.js';
import { Fence } from './bins/fence.js';
import { Quarantine } from './bins/quarantine.js';
import { Search } from './bins/search.js';
import type { Geometry, Shape } from './pool/geometry.js';
import { PoolRegions } from './pool/regions.js';
import { bytesOfClass, SIZE_CLASSES, sizeClassOf } from './pool/size-classes.js';
import { PurgeRequests } from './purge/requests.js';
import { SlabTable } from './slabs/slab-table.js';
import { slabsOf, usageOf } from './slabs/usage.js';
import { Shadow } from './stale/shadow.js';

/** The cached allocator's store: a bin for each size class, in front of the slabs. */
export class SlabStore extends Store {
  readonly isPooled = true;
  override readonly hasMemory: boolean;
  readonly purging: PurgeRequests;
  readonly bins = new Array<Bin | undefined>(SIZE_CLASSES).fill(undefined);
  readonly geometry: Geometry;
  readonly slabTable: SlabTable;
  readonly regions: PoolRegions;
  private readonly search: Search;
  /** Only at the level `all`. */
  private readonly quarantine: Quarantine | undefined;

  constructor(
    ledger: Ledger,
    identity: Identity,
    readonly pool: SharedArrayBuffer,
  ) {
    super(ledger, identity);
    this.hasMemory = pool.byteLength > 0;
    this.slabTable = new SlabTable(ledger, this.threads, this.wakeSignal);
    this.geometry = this.slabTable.geometry;
    this.purging = new PurgeRequests(ledger, pool);
    this.regions = new PoolRegions(pool, ledger);
    this.search = new Search(this, this.slabTable, this.regions, () => this.purging.wake());
    const isChecked = ledger.leakDetection === 'all' && this.hasMemory;
    this.quarantine = isChecked
      ? new Quarantine(this, this.slabTable, this.search, new Shadow(ledger, pool))
      : undefined;
  }

  take(size: number, zeroed: boolean, mayBlock: boolean): Lease | undefined {
    if (this.exceeds(size)) return undefined;
    const bin = this.binFor(sizeClassOf(size));
    if (this.quarantine !== undefined) return this.quarantine.take(bin, size, zeroed, mayBlock);
    return this.search.take(bin, zeroed ? size : 0, mayBlock);
  }

  override end(lease: Lease): void {
    if (this.quarantine === undefined) super.end(lease);
    else this.quarantine.whileReleasing(lease.chunk, () => super.end(lease));
  }

  /** Memory that was brought is its owner's again once the pool is disposed. */
  override checkReleased(): void {
    if (this.ledger.isBrought && this.isDisposed) return;
    this.quarantine?.shadow.checkAll(this.slabTable.pages.top * this.geometry.pageBytes);
  }

  override exceeds(size: number): boolean {
    return !this.hasMemory || this.geometry.shapeOf(sizeClassOf(size)).pages > this.geometry.pages;
  }

  /** The figures are running totals, since counting would walk the pool. */
  explainRefusal(size: number): string {
    const { threads, ledger } = this;
    const whole = formatBytes(ledger.maxBytes);
    if (this.exceeds(size)) {
      return `${size} bytes take a chunk of ${this.classSizeOf(size)}, and the whole pool is ${whole}`;
    }
    const { pages } = this.slabTable;
    const amount = (bytes: number): string => formatBytes(Math.min(Math.max(bytes, 0), ledger.maxBytes));
    const buffers = Math.max(threads.allocations() - threads.total(Counter.Frees), 0);
    return (
      `${amount(threads.total(Counter.NetBytes))} of ${whole} are live in ${buffers} buffers, their slabs take ` +
      `${amount(pages.takenHint * this.geometry.pageBytes)}, and the largest free run is ` +
      amount(pages.longestRun() * this.geometry.pageBytes)
    );
  }

  classSizeOf(size: number): number {
    return bytesOfClass(sizeClassOf(size));
  }

  sizeOf(chunk: number): number {
    return this.binOf(chunk).shape.chunkBytes;
  }

  override trim(): number {
    checkStack();
    this.selfRepair.runIfNeeded();
    this.onTrim(this);
    this.checkReleased();
    return this.search.scavenger.makeRoom(Number.POSITIVE_INFINITY) * this.geometry.pageBytes;
  }

  override noteSpare(chunk: number): void {
    const seen = this.chunks[chunk];
    if (stateOf(seen) !== Chunk.Free || !this.hasMemory) return;
    const bin = this.binFor(payloadOf(seen));
    bin.addSpare(this.search.newLease(bin, chunk), 0);
  }

  /** Only a hint. */
  hasFreeChunk(shape: Shape): boolean {
    const { slabFlags } = this.slabTable;
    if (this.binFor(shape.sizeClass).spares > 0) return true;
    for (
      let head = slabFlags.nextWithRoom(shape, 0);
      head >= 0;
      head = slabFlags.nextWithRoom(shape, head + 1)
    ) {
      if (slabFlags.hasUnused(head, shape)) return true;
      slabFlags.dropIfFull(head, shape);
    }
    return false;
  }

  newFence(): Fence {
    return new Fence(this, this.slabTable, (sizeClass) => this.binFor(sizeClass));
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
    return usageOf(this.slabTable);
  }

  override slabs(): SlabSnapshot[] {
    return slabsOf(this.slabTable);
  }

  protected free(chunk: number, trace: number): void {
    const bin = this.binOf(chunk);
    this.quarantine?.poison(bin, chunk, trace);
    bin.give(chunk);
  }

  leaseOn(chunk: number): Lease {
    return this.search.newLease(this.binOf(chunk), chunk);
  }

  /** One walk reclaims the chunks, raises any flag that a release left down, and corrects the totals. */
  repairChunks(holder: number): void {
    const { slabTable, threads } = this;
    const isOwn = holder === threads.holder;
    // An exception can also have left this thread's index of pages half written.
    if (isOwn) slabTable.edits.begin();
    slabTable.recover({ seat: holder % MAX_THREADS, holder });
    let liveBuffers = 0;
    let liveBytes = 0;
    slabTable.forEach((head, shape) => {
      const live = this.reclaimIn(head, shape, isOwn ? -1 : holder);
      if (live < shape.chunks) slabTable.slabFlags.raise(head, shape, live === 0);
      liveBuffers += live;
      liveBytes += live * shape.chunkBytes;
    });
    threads.counters[Counter.NetBytes] += liveBytes - threads.total(Counter.NetBytes);
    threads.counters[Counter.Frees] += threads.allocations() - threads.total(Counter.Frees) - liveBuffers;
    this.purging.rescan();
  }

  /** Returns how many of the slab's chunks are still live. */
  private reclaimIn(head: number, shape: Shape, dead: number): number {
    const { chunks } = this;
    // Held and Forgotten differ in their last bit.
    const theirs = word(Chunk.Forgotten, dead);
    let live = 0;
    for (let chunk = shape.firstChunk(head), end = chunk + shape.chunks; chunk < end; chunk++) {
      const seen = chunks[chunk];
      if ((seen | 1) !== theirs || !this.reclaim(chunk, seen, dead)) live += seen & Chunk.Held;
    }
    return live / Chunk.Held;
  }

  private readonly raiseFlags = (head: number, shape: Shape): boolean => {
    const { slabFlags } = this.slabTable;
    slabFlags.noteFreed(head, shape);
    this.purging.wake();
    if (!this.search.drains(this.binFor(shape.sizeClass), head)) return true;
    slabFlags.markStale(head);
    return false;
  };

  private binOf(liveChunk: number): Bin {
    return this.binFor(this.slabTable.sections.classes[this.geometry.headOf(liveChunk)]);
  }

  private binFor(sizeClass: number): Bin {
    return this.bins[sizeClass] ?? this.addBin(sizeClass);
  }

  private addBin(sizeClass: number): Bin {
    const { geometry, slabFlags } = this.slabTable;
    const bin = new Bin(this, geometry.shapeOf(sizeClass), slabFlags, this.raiseFlags);
    this.search.scavenger.spareSlabs.add(bin);
    this.bins[sizeClass] = bin;
    return bin;
  }
}
