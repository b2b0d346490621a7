import { NO_ENTRY } from './entries.js';
import type { Fit } from './fit.js';
import { type CacheTable, Count, Decision } from './table.js';

/** Removes entries to make room. A `spared` key keeps its entry, since a write must not leave its own key absent for a moment. */
export class Evictor {
  constructor(
    private readonly table: CacheTable,
    private readonly fit: Fit,
  ) {}

  /** Call after each write. The last write to be counted sees all the others, so the limits hold when none is under way. */
  keepLimits(spared?: string): void {
    const isOver = (): boolean => this.fit.isOver;
    // With no other victim, pins that raced with the write have left no room even for its own entry.
    if (!this.evictWhile(isOver, spared)) this.evictWhile(isOver);
  }

  /** Returns false if nothing is left to evict, and room is still needed. */
  evictWhile(isNeeded: () => boolean, spared?: string): boolean {
    const { keys } = this.table.lookup;
    // A paused writer's entry looks like a victim, but no bucket lists it.
    const missed: number[] = [];
    const isSpared = (entry: number): boolean =>
      missed.includes(entry) || (spared !== undefined && keys.equals(entry, keys.pack(spared)));
    while (isNeeded()) {
      const victim = this.table.policy.nextVictim(isSpared);
      if (victim === NO_ENTRY && !this.evictExpired()) return !isNeeded();
      if (victim !== NO_ENTRY && !this.evict(victim, isSpared)) missed.push(victim);
    }
    return true;
  }

  /** Returns whether there were any. */
  evictExpired(): boolean {
    const { entries } = this.table;
    let hasEvicted = false;
    for (let entry = 0, { extent } = entries; entry < extent; entry++)
      if (this.evict(entry, () => !entries.isExpired(entry))) hasEvicted = true;
    return hasEvicted;
  }

  /** Returns false if the entry is no longer in the cache, is pinned, or is spared. */
  private evict(entry: number, isSpared: (entry: number) => boolean): boolean {
    const { table } = this;
    const { entries } = table;
    const mayGo = (old: number): boolean => old === entry && !entries.isPinned(old) && !isSpared(old);
    if (!entries.isLive(entry) || !mayGo(entry)) return false;
    const wasPresent = entries.isPresent(entry);
    const key = table.lookup.keys.copy(entry, entries.hashOf(entry));
    if (table.write(key, (old) => (mayGo(old) ? Decision.Remove : Decision.Keep)) === Decision.Keep)
      return false;
    if (wasPresent) table.counts[Count.Evictions]++;
    return true;
  }
}
