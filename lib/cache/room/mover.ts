/**
 * Moves values out of sparse slabs, so that gaps neither shrink a cache nor grow its pool. It chooses a window of the pool,
 * fences it, and empties it. A move is a copy, and then a write that happens only if the entry still stands. So it needs no
 * hold on the old chunk, and after a race or a kill the copy is just freed.
 */
import type { Fence } from '../../../allocators/cached/bins/fence.js';
import type { Range, Shape } from '../../../allocators/cached/pool/geometry.js';
import { sizeClassOf } from '../../../allocators/cached/pool/size-classes.js';
import { type Score, Windows } from '../../../allocators/cached/slabs/windows.js';
import { coreOf } from '../../allocation/core.js';
import type { IoBuffer } from '../../buffer/io-buffer.js';
import { Flag } from '../../buffer/reference.js';
import { MAX_SIZE } from '../../checks.js';
import { copy } from '../../memory/bulk.js';
import type { Bounds } from '../../ownership/bounds.js';
import { mayBeOnlyCached } from '../../ownership/record-table.js';
import { Counter } from '../../threads/seat-table.js';
import { Kind, kindOf, UNIT_BYTES, unitsOf } from '../table/cost.js';
import type { Seen } from '../table/entries.js';
import type { CacheTable } from '../table/table.js';
import type { Evictor } from './evictor.js';

/** Slabs may take this many times the cache's limit, or the pool's live bytes, and so many bytes more. */
const SLAB_SHARE = 1.25;
const SLAB_SLACK = 4 * 2 ** 20;
/** In a pool that is fuller than this, nearly every move would fail. */
const MAX_LIVE_SHARE = 7 / 8;
/** How many windows are tried for one allocation, with moves alone and then with evictions. */
const TRIES = 8;
/** The ledger has a hint of each chunk's entry. So many are rewritten when one is found to be wrong. */
const HINTS_PER_MISS = 1024;

/** A window is worth its moves if a ninth of it is gaps. */
const MOST_GAPS: Score = (free, live) => 8 * free - live;
const FEWEST_MOVES: Score = (_free, live) => -live;

/** Says whether a value that cannot be moved may be evicted instead. */
type MayEvict = (seen: Seen) => boolean;

export class Mover {
  /** One search for windows with few values and one for those with many gaps, so that each goes round the whole pool. */
  private readonly light: Windows;
  private readonly sparse: Windows;
  /** After a search of the whole pool has freed no page, nothing more is tried until the slabs take more pages than this. */
  private stuckAt = 0;
  private lastFruitfulLap = 0;
  private nextHint = 0;
  private readonly leastBudget: number;

  constructor(
    private readonly table: CacheTable,
    private readonly evictor: Evictor,
  ) {
    this.light = new Windows(table.store.slabTable);
    this.sparse = new Windows(table.store.slabTable);
    this.leastBudget = this.budget(0);
  }

  /** Call after a value is stored. If the slabs take too much, it empties a window as long as that value's slab. Returns whether it tried. */
  closeGaps(chunkBytes: number): boolean {
    const { sparse } = this;
    const { pages } = this.table.store.slabTable;
    const taken = pages.takenHint;
    if (this.isWithinBudget(taken)) {
      this.stuckAt = 0;
      return false;
    }
    if (taken <= this.stuckAt) return false;
    const window = sparse.next(this.shapeFor(chunkBytes).pages, pages.top, MOST_GAPS, 0);
    if (window !== undefined) this.empty(window, 0);
    if (pages.takenHint < taken) this.lastFruitfulLap = sparse.laps;
    else if (sparse.laps > this.lastFruitfulLap + 1) this.stuckAt = taken;
    return true;
  }

  /**
   * Call before a value is copied. Free pages between slabs are resident too, so if the value would need a new slab
   * beyond the budget, this makes room within it. Returns whether it tried.
   */
  keepLow(chunkBytes: number): boolean {
    const { store } = this.table;
    const { pages } = store.slabTable;
    const shape = this.shapeFor(chunkBytes);
    if (this.isWithinBudget(pages.top + shape.pages) || store.hasFreeChunk(shape)) return false;
    const head = pages.find(shape.pages);
    const budget = this.budget();
    if (head < 0 || head + shape.pages <= budget || !this.mayMakeRoom(chunkBytes, budget)) return false;
    this.makeRoom(chunkBytes, undefined, budget);
    return true;
  }

  /** Whether the live bytes would leave enough of so many pages free for moves to succeed. */
  mayMakeRoom(chunkBytes: number, pages = this.table.store.geometry.pages): boolean {
    const { threads, geometry } = this.table.store;
    return threads.total(Counter.NetBytes) + chunkBytes <= MAX_LIVE_SHARE * pages * geometry.pageBytes;
  }

  /** Empties a window that a chunk's slab would fit, among the pool's first `pages`. Returns whether it did. */
  makeRoom(chunkBytes: number, mayEvict?: MayEvict, pages = this.table.store.geometry.pages): boolean {
    const length = this.shapeFor(chunkBytes).pages;
    for (let tries = 0; tries < TRIES; tries++) {
      // The window with fewest values may be a small full slab, whose values have nowhere to go until gaps are closed elsewhere.
      const window =
        tries % 2 === 0 || mayEvict !== undefined
          ? this.light.next(length, pages, FEWEST_MOVES, Number.NEGATIVE_INFINITY)
          : this.sparse.next(length, pages, MOST_GAPS, 0);
      if (window !== undefined && this.empty(window, length, mayEvict)) return true;
    }
    return false;
  }

  /** Returns false if the entry has left the cache, or the pool has no room. */
  move(seen: Seen, roomUnder = 0): boolean {
    const { table } = this;
    const { store } = table;
    const { offset, limit: length, flags, allocatedBy } = seen.bounds as Bounds;
    const value = this.allocate(unitsOf(seen.cost) * UNIT_BYTES, roomUnder);
    if (value === undefined) return false;
    try {
      // Every chunk starts on a unit, so this keeps the alignment of a slice.
      value._position = offset & (UNIT_BYTES - 1);
      value._limit = value._position + length;
      value._flags |= flags & Flag.LittleEndian;
      value._lease.allocatedBy = allocatedBy;
      copy(
        new Uint8Array(store.pool, offset, length),
        value._lease.region.bytes,
        value._base + value._position,
      );
      if (store.traces[seen.chunk] !== 0) store.traces[value._chunk] = store.traces[seen.chunk];
      const { cost, expiresAt, note } = seen;
      return table.writeOver(seen, { cost, expiresAt, value, endsLease: true, note, isUse: false });
    } finally {
      // The copy was allocated untracked, so its release would leave this trace to the chunk's next owner.
      if (!value.isReleased) store.traces[value._chunk] = 0;
      value._dispose();
    }
  }

  /** To find room for a value it may empty another window, if that value's slab has fewer pages than `roomUnder`. */
  private empty(window: Range, roomUnder: number, mayEvict?: MayEvict): boolean {
    const { store } = this.table;
    const { selfRepair } = store;
    const fence = store.newFence();
    selfRepair.runIfNeeded();
    return selfRepair.guard(() => {
      selfRepair.inHand = fence;
      const values = this.valuesIn(fence.enclose(window));
      const isEmpty = values !== undefined && this.moveOut(values, fence, roomUnder, mayEvict);
      fence._dispose();
      return isEmpty;
    });
  }

  /** Those that may not be evicted go first, so that nothing is evicted from a window that then cannot be emptied. */
  private moveOut(values: Seen[], fence: Fence, roomUnder: number, mayEvict?: MayEvict): boolean {
    const { evictor, table } = this;
    const mayGo = (seen: Seen): boolean => kindOf(seen.cost) === Kind.Resident && mayEvict?.(seen) === true;
    const refused = new Set<number>();
    return [...values.filter((seen) => !mayGo(seen)), ...values.filter(mayGo)].every((seen) => {
      if (table.entries.isExpired(seen.entry) && table.entries.isStill(seen)) evictor.dropValue(seen);
      else if (refused.has(seen.cost) || !this.move(seen, roomUnder)) {
        if (table.entries.isStill(seen)) refused.add(seen.cost);
        if (mayGo(seen)) evictor.evict(seen);
      }
      return fence.hold(seen.chunk);
    });
  }

  private allocate(chunkBytes: number, roomUnder: number): IoBuffer | undefined {
    const core = coreOf(this.table.store.owner as object);
    const size = Math.min(chunkBytes, MAX_SIZE);
    const value = core.allocateReplacement(size);
    if (value !== undefined || this.shapeFor(chunkBytes).pages >= roomUnder) return value;
    return this.makeRoom(chunkBytes) ? core.allocateReplacement(size) : undefined;
  }

  /** The entry that has each chunk. Nothing, unless entries of this cache alone hold them all. */
  private valuesIn(chunks: number[] | undefined): Seen[] | undefined {
    const { store, entries } = this.table;
    const values: Seen[] = [];
    for (const chunk of chunks ?? []) {
      if (!mayBeOnlyCached(store.chunks[chunk])) return undefined;
      const hint = store.ledger.sections.entryHints[chunk];
      const seen = hint < entries.extent ? entries.see(hint) : undefined;
      if (seen?.bounds === undefined || seen.chunk !== chunk) return void this.rewriteHints();
      values.push(seen);
    }
    return chunks && values;
  }

  /** A hint is wrong after a kill, or when a second key that had the same chunk has gone. */
  private rewriteHints(): void {
    const { store, entries } = this.table;
    const { extent } = entries;
    for (let left = Math.min(HINTS_PER_MISS, extent); left > 0; left--) {
      const entry = this.nextHint++ % extent;
      const hasValue = entries.isOfKind(entry, Kind.Resident) || entries.isOfKind(entry, Kind.Pinned);
      if (hasValue) store.ledger.sections.entryHints[entries.chunkOf(entry)] = entry;
    }
  }

  /** How many pages the pool's slabs may take. */
  private budget(liveBytes = this.table.store.threads.total(Counter.NetBytes)): number {
    const { store, layout } = this.table;
    return Math.floor(
      (SLAB_SHARE * Math.max(layout.maxBytes, liveBytes) + SLAB_SLACK) / store.geometry.pageBytes,
    );
  }

  /** The first test spares most writes a look at other threads' counters. */
  private isWithinBudget(pages: number): boolean {
    return pages <= this.leastBudget || pages <= this.budget();
  }

  private shapeFor(chunkBytes: number): Shape {
    return this.table.store.geometry.shapeOf(sizeClassOf(Math.min(chunkBytes, MAX_SIZE)));
  }
}
