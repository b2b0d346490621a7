/**
 * At the level `all`, keeps released memory poisoned for a while, so that a stale view shows the poison and not another
 * buffer. Nothing is held back: a released chunk is free, and only has a _stamp_ of when it will be _ripe_. Allocations
 * pass over chunks and pages that are not, while the pool has room. So no kill and no idle thread can strand any.
 */
import { add } from '../../../lib/layout/atomics.js';
import { fill, zero } from '../../../lib/memory/bulk.js';
import type { Lease } from '../../../lib/ownership/lease.js';
import { UNTRACKED } from '../../../lib/ownership/lease-references.js';
import { RELEASED_BYTE, type Store } from '../../../lib/ownership/store.js';
import { captureStack, tidyStack } from '../../../lib/stats/sampling/stacks.js';
import { siteOf } from '../../../lib/stats/sampling/trace.js';
import { Counter } from '../../../lib/threads/seat-table.js';
import type { Shape } from '../pool/geometry.js';
import { SIZE_CLASSES } from '../pool/size-classes.js';
import type { SlabTable } from '../slabs/slab-table.js';
import { Clock, STAMP_FIELDS, UNIT_BYTES } from '../stale/layout.js';
import type { Shadow } from '../stale/shadow.js';
import type { Bin } from './bin.js';
import type { Search } from './search.js';

/** Memory is ripe after so many allocations, or so many units of them. */
const ALLOCATIONS = 1000;
const UNITS = (8 * 2 ** 20) / UNIT_BYTES;
/** Passing over memory spreads buffers out. Where the room would fill before any is ripe, only this much of it is used. */
const SHARE_OF_SMALL_ROOM = 1 / 4;
/** After so many chunks that are not ripe, it makes a slab. */
const MAX_PASSED = 2048;
const NONE = -1;

export class Quarantine {
  private readonly clocks: Int32Array;
  /** For each size class, the chunk after the one that was taken last. Going on from there meets the oldest first. */
  private readonly hands = new Int32Array(SIZE_CLASSES);
  /** The release that is under way. */
  private releasing = { chunk: NONE, site: UNTRACKED };

  constructor(
    private readonly store: Store,
    private readonly slabs: SlabTable,
    private readonly search: Search,
    readonly shadow: Shadow,
  ) {
    this.clocks = shadow.sections.clocks;
  }

  /** Like the search's own `take`, which it falls back on. */
  take(bin: Bin, size: number, zeroed: boolean, mayBlock: boolean): Lease | undefined {
    const lease = this.takeOldest(bin) ?? this.search.take(bin, 0, mayBlock);
    if (lease === undefined) return undefined;
    const { shape } = bin;
    this.hands[shape.sizeClass] = lease.chunk + 1;
    this.shadow.noteClaimed(this.slabs.geometry.offsetOf(shape, lease.chunk), shape.chunkBytes);
    add(this.clocks, Clock.Allocations, 1);
    add(this.clocks, Clock.Units, Math.min(Math.floor(size / UNIT_BYTES), UNITS));
    if (zeroed) zero(lease.region, lease.offset, size);
    this.shadow.findings.tellIfAny();
    return lease;
  }

  /** Takes the stack of a release before `end` begins, since formatting it can run users' code. */
  whileReleasing(chunk: number, end: () => void): void {
    let site = UNTRACKED;
    try {
      site = this.shadow.findings.releaseSites.intern(captureStack(this.whileReleasing), tidyStack);
    } catch {
      // The release must go ahead whatever a formatter throws.
    }
    this.releasing = { chunk, site };
    try {
      end();
    } finally {
      this.releasing.chunk = NONE;
    }
  }

  /** Call just before a chunk is free, with the trace that it had. */
  poison(bin: Bin, chunk: number, trace: number): void {
    const { geometry } = this.slabs;
    const { chunkStamps, pageStamps } = this.shadow.sections;
    const { region, offset, size } = this.search.newLease(bin, chunk);
    const start = geometry.offsetOf(bin.shape, chunk);
    // A holder that was killed, or a fence, may have left the shadow of an earlier release.
    this.shadow.noteClaimed(start, size);
    fill(region, offset, size, RELEASED_BYTE);
    this.shadow.notePoisoned(
      start,
      size,
      siteOf(trace),
      this.releasing.chunk === chunk ? this.releasing.site : UNTRACKED,
    );
    this.stamp(chunkStamps, chunk);
    for (let page = Math.floor(start / geometry.pageBytes); page * geometry.pageBytes < start + size; page++)
      this.stamp(pageStamps, page);
  }

  /** A ripe chunk, or one of a new slab on ripe pages, or else the next that is free. */
  private takeOldest(bin: Bin): Lease | undefined {
    const { search } = this;
    const { shape } = bin;
    let [first, passed] = [NONE, 0];
    for (const chunk of this.freeChunks(shape)) {
      const lease = this.isRipe(this.shadow.sections.chunkStamps, chunk)
        ? search.takeChunk(bin, chunk)
        : undefined;
      if (lease !== undefined) return lease;
      if (first === NONE) first = chunk;
      if (++passed === MAX_PASSED) break;
    }
    search.scavenger.keepIdleLow(shape.pages);
    do {
      for (let head = this.ripePages(shape, 0); head !== NONE; head = this.ripePages(shape, head + 1))
        if (this.slabs.claimAt(head, shape)) return search.takeFromSlabAt(bin, head, 0);
    } while (this.dissolveRipeSlabs());
    return first === NONE ? undefined : search.takeChunk(bin, first);
  }

  /** Empty slabs of other sizes may have all the ripe pages. Returns whether it dissolved any. */
  private dissolveRipeSlabs(): boolean {
    const { slabs } = this;
    let freed = 0;
    for (
      let head = slabs.slabFlags.nextMaybeEmpty(0);
      head >= 0;
      head = slabs.slabFlags.nextMaybeEmpty(head + 1)
    )
      if (this.isRipe(this.shadow.sections.pageStamps, head)) freed += this.search.scavenger.visit(head);
    return freed > 0;
  }

  /** One lap, from the hand. */
  private *freeChunks(shape: Shape): Generator<number> {
    const { slabFlags, chunks } = this.slabs;
    const hand = Math.max(this.hands[shape.sizeClass], shape.firstChunk(0));
    for (const [from, to] of [
      [hand, chunks.length],
      [shape.firstChunk(0), hand],
    ]) {
      let head = slabFlags.nextWithRoom(shape, shape.headOf(from));
      for (; head >= 0 && shape.firstChunk(head) < to; head = slabFlags.nextWithRoom(shape, head + 1)) {
        const first = shape.firstChunk(head);
        if (!slabFlags.hasUnused(head, shape)) slabFlags.dropIfFull(head, shape);
        for (let chunk = Math.max(first, from); chunk < Math.min(first + shape.chunks, to); chunk++)
          if (shape.isUnused(chunks[chunk])) yield chunk;
      }
    }
  }

  /** The lowest run of free, ripe pages for a slab. */
  private ripePages(shape: Shape, from: number): number {
    const { pages, geometry } = this.slabs;
    const live = this.store.threads.total(Counter.NetBytes) / geometry.pageBytes;
    const room = geometry.pages - live;
    const isEnough = room * geometry.pageBytes > Math.min(ALLOCATIONS * shape.chunkBytes, UNITS * UNIT_BYTES);
    const end = isEnough ? geometry.pages : live + room * SHARE_OF_SMALL_ROOM;
    for (let page = from, head = from; page + 1 <= end; page++) {
      if (!pages.isFree(page) || !this.isRipe(this.shadow.sections.pageStamps, page)) head = page + 1;
      else if (page + 1 - head === shape.pages) return head;
    }
    return NONE;
  }

  private stamp(stamps: Int32Array, index: number): void {
    stamps[index * STAMP_FIELDS + Clock.Allocations] = this.clocks[Clock.Allocations] + ALLOCATIONS;
    stamps[index * STAMP_FIELDS + Clock.Units] = this.clocks[Clock.Units] + UNITS;
  }

  /** The clocks wrap, so a stamp is ahead only if it is within reach. */
  private isRipe(stamps: Int32Array, index: number): boolean {
    const { clocks } = this;
    const allocationsLeft = stamps[index * STAMP_FIELDS + Clock.Allocations] - clocks[Clock.Allocations];
    const unitsLeft = stamps[index * STAMP_FIELDS + Clock.Units] - clocks[Clock.Units];
    return (allocationsLeft - 1) >>> 0 >= ALLOCATIONS || (unitsLeft - 1) >>> 0 >= UNITS;
  }
}
