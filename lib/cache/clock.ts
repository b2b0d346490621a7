import { loadWord, swap } from '../layout/atomics.js';
import { NO_ENTRY } from './entries.js';
import { Total } from './journal.js';
import { Cursor } from './layout.js';
import type { CacheTable } from './table.js';

const spareNone = (_entry: number): boolean => false;

/**
 * Eviction, by the clock algorithm: a hand goes round the entries, passes once over each that has been read, and
 * evicts the first that has not. A new entry takes the place of the last to go, which is just behind the hand.
 */
export class Clock {
  constructor(private readonly table: CacheTable) {}

  /** Call after each write. The last write to be counted sees all the others, so the bounds hold when none is under way. */
  keepBounds(isSpared = spareNone): void {
    while (this.isOver()) {
      // Another thread may have taken the last victim. If not, pins that raced with a set left no room even for it.
      if (!this.evictOne(isSpared) && this.isOver() && !this.evictFirst(spareNone)) return;
    }
  }

  /** Returns false if nothing is left to evict. */
  evictOne(isSpared: (entry: number) => boolean): boolean {
    const { table } = this;
    const { entries, journal } = table;
    const { cursors } = table.layout.sections;
    const { extent } = entries;
    const isAllPinned =
      journal.total(Total.Entries) === journal.total(Total.PinnedEntries) && !table.hasTimedPins;
    // Two laps clear every mark, unless readers keep up with the hand.
    for (let left = isAllPinned ? 0 : 2 * extent; left > 0; ) {
      const hand = loadWord(cursors, Cursor.Hand);
      const entry = this.nextEvictable(hand, extent);
      left -= (entry === NO_ENTRY ? Math.max(extent - hand, 0) : entry - hand) + 1;
      if (!swap(cursors, Cursor.Hand, hand, entry + 1) || entry === NO_ENTRY || isSpared(entry)) continue;
      if (entries.wasRead(entry) && !entries.isExpired(entry)) entries.setRead(entry, false);
      else if (table.evict(entry, isSpared)) return true;
    }
    return this.evictFirst(isSpared);
  }

  evictExpired(): void {
    const { entries } = this.table;
    for (let entry = 0, { extent } = entries; entry < extent; entry++) {
      if (entries.isLive(entry) && entries.isExpired(entry)) this.table.evict(entry, spareNone);
    }
  }

  private isOver(): boolean {
    const { journal, maxUnits, layout } = this.table;
    return journal.total(Total.Units) > maxUnits || journal.total(Total.Entries) > layout.maxEntries;
  }

  /** Other threads move the hand too, so only a walk without it is sure to meet every entry. */
  private evictFirst(isSpared: (entry: number) => boolean): boolean {
    const { extent } = this.table.entries;
    for (
      let entry = this.nextEvictable(0, extent);
      entry !== NO_ENTRY;
      entry = this.nextEvictable(entry + 1, extent)
    ) {
      if (this.table.evict(entry, isSpared)) return true;
    }
    return false;
  }

  private nextEvictable(from: number, extent: number): number {
    const { entries } = this.table;
    for (let entry = from; entry < extent; entry++)
      if (entries.isLive(entry) && entries.isEvictable(entry)) return entry;
    return NO_ENTRY;
  }
}
