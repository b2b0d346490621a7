import { loadWord, swap } from '../layout/atomics.js';
import { Kind } from './cost.js';
import { type Entries, NO_ENTRY } from './entries.js';
import { type CacheLayout, Cursor } from './layout.js';

/**
 * Chooses what to evict, by the clock algorithm: a hand goes round the entries, passes once over each that has been
 * used, and stops at the first that has not. All that it keeps are hints, so a race or a kill can only cost a hit.
 */
export class Policy {
  private readonly uses: Uint8Array;
  private readonly cursors: Int32Array;

  constructor(
    { sections }: CacheLayout,
    private readonly entries: Entries,
  ) {
    this.uses = sections.uses;
    this.cursors = sections.cursors;
  }

  /** It writes only a change, so that readers of a hot entry share its cache line. */
  onHit(entry: number): void {
    if (this.uses[entry] === 0) this.uses[entry] = 1;
  }

  /** `old` is the entry that the key had, if any. A key that is set again is in use. */
  onInsert(entry: number, old: number): void {
    this.uses[entry] = old === NO_ENTRY ? 0 : 1;
  }

  /** An entry that could be evicted a moment ago, or `NO_ENTRY`. */
  nextVictim(isSpared: (entry: number) => boolean): number {
    const { entries, uses, cursors } = this;
    const { extent } = entries;
    const hand = loadWord(cursors, Cursor.Hand);
    for (let step = 0; step < 2 * extent; step++) {
      const entry = (hand + step) % extent;
      if (!entries.isOfKind(entry, Kind.Resident) || isSpared(entry)) continue;
      if (uses[entry] === 0 || step >= extent || entries.isExpired(entry)) {
        swap(cursors, Cursor.Hand, hand, entry + 1);
        return entry;
      }
      uses[entry] = 0;
    }
    return NO_ENTRY;
  }
}
