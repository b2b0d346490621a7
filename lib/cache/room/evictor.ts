import { now } from '../../runtime/clock.js';
import { costOf, Kind, kindOf, Total } from '../table/cost.js';
import { NO_ENTRY, type Note, type Seen } from '../table/entries.js';
import { NEVER } from '../table/expiries.js';
import type { Allowance } from '../table/policy.js';
import { type CacheTable, Count, type Draft } from '../table/table.js';
import type { Fit } from './fit.js';

/** How many of the expiry tree's nodes a write opens before it evicts a live entry. */
const MAX_LOOKS = 2048;
/** New entries have a tenth of what is not pinned, as in S3-FIFO, but never less than this much of the limit. */
const NEW_SHARE = 1 / 10;
const MIN_NEW_SHARE = 1 / 64;

export function placeholderOf(note: Note): Draft {
  return {
    cost: costOf(Kind.Placeholder, 0),
    expiresAt: NEVER,
    value: undefined,
    endsLease: false,
    note,
    isUse: false,
  };
}

/** Removes values to make room. A `spared` key keeps its own, since a write must not leave its key absent for a moment. */
export class Evictor {
  constructor(
    private readonly table: CacheTable,
    private readonly fit: Fit,
  ) {}

  /**
   * Evicts until the cache is within its limits. Call it after any write, even one that changed nothing: a total is too
   * low while a write is under way, so another thread may have evicted too little. The last write to end sees them all.
   */
  keepLimits(spared?: string): void {
    // With no other victim, pins that raced with the write have left no room even for its own entry.
    if (this.fit.excess() !== undefined && !this.evictWhile(this.excess, spared))
      this.evictWhile(this.excess);
  }

  /** Evicts while `shortOf` names a total. Returns false if it still does when nothing is left to evict. */
  evictWhile(shortOf: () => Allowance['of'] | undefined, spared?: string): boolean {
    const { entries, lookup, policy } = this.table;
    const { keys } = lookup;
    // A paused writer's entry looks like a victim, but no bucket lists it.
    const missed: number[] = [];
    const isSpared = (entry: number): boolean =>
      missed.includes(entry) || (spared !== undefined && keys.equals(entry, keys.pack(spared)));
    for (let total = shortOf(); total !== undefined; total = shortOf()) {
      if (this.dropExpired()) continue;
      const victim = policy.nextVictim(this.allowanceOf(total), isSpared);
      if (victim === NO_ENTRY) return shortOf() === undefined;
      if (total === Total.Entries) this.fit.warnOfDefaultEntries();
      const seen = entries.see(victim);
      if (seen === undefined || isSpared(victim) || !this.evict(seen)) missed.push(victim);
    }
    return true;
  }

  /** Returns false if the entry has left the cache, or may not be evicted. */
  evict(seen: Seen): boolean {
    const isEvicted = kindOf(seen.cost) === Kind.Resident && this.dropValue(seen);
    if (isEvicted) this.table.counts[Count.Evictions]++;
    return isEvicted;
  }

  /** Removes one expired value. Returns false if it finds none. */
  dropExpired(looks = MAX_LOOKS): boolean {
    const { entries } = this.table;
    const { expiries } = entries;
    if (expiries.earliest === NEVER) return false;
    const time = now();
    expiries.looksLeft = looks;
    for (
      let entry = expiries.nextExpired(0, time);
      entry >= 0;
      entry = expiries.nextExpired(entry + 1, time)
    ) {
      const seen = entries.see(entry);
      if (seen !== undefined && seen.expiresAt <= time && this.dropValue(seen)) return true;
    }
    return false;
  }

  /** Removes a value, unless it has gone. A load's note stays in a placeholder, if there is room, since only a write may cancel a load. */
  dropValue(seen: Seen): boolean {
    const keepsNote = seen.note !== undefined && this.fit.hasRoomForPlaceholder();
    return this.table.writeOver(seen, keepsNote ? placeholderOf(seen.note) : undefined);
  }

  private readonly excess = (): Allowance['of'] | undefined => this.fit.excess();

  private allowanceOf(total: Allowance['of']): Allowance {
    const { journal, layout } = this.table;
    const isUnits = total === Total.Units;
    const all = journal.total(total);
    const unpinned = all - journal.total(isUnits ? Total.PinnedUnits : Total.PinnedEntries);
    const limit = Math.min(all, isUnits ? this.fit.maxUnits : layout.maxEntries);
    return { of: total, amount: Math.max(unpinned * NEW_SHARE, limit * MIN_NEW_SHARE) };
  }
}
