import { failure, formatBytes, quote, warnOnce } from '../errors.js';
import { Counter } from '../threads/seat-table.js';
import { type Cost, partOf, Total, UNIT_BYTES, unitsOf } from './cost.js';
import type { CacheTable } from './table.js';

/** Whether a value fits a cache and its pool, and what the cache says when it does not. `old` is the cost that it replaces. */
export class Fit {
  readonly maxUnits: number;

  constructor(private readonly table: CacheTable) {
    this.maxUnits = Math.floor(table.layout.maxBytes / UNIT_BYTES);
  }

  get isOver(): boolean {
    const { journal, layout } = this.table;
    return journal.total(Total.Units) > this.maxUnits || journal.total(Total.Entries) > layout.maxEntries;
  }

  /** Whether it would fit the cache's limits once all that is not pinned had gone. */
  besidePins(cost: Cost, old: Cost): boolean {
    const { journal, layout } = this.table;
    return (
      unitsOf(cost) <= this.maxUnits &&
      journal.total(Total.PinnedUnits) - partOf(old, Total.PinnedUnits) + unitsOf(cost) <= this.maxUnits &&
      journal.total(Total.PinnedEntries) - partOf(old, Total.PinnedEntries) < layout.maxEntries
    );
  }

  /** Whether the pool would have the bytes for a copy once all had gone but the pins and the old value. */
  inPool(cost: Cost, old: Cost): boolean {
    const { journal, store } = this.table;
    const kept = journal.total(Total.PinnedUnits) + partOf(old, Total.Units) - partOf(old, Total.PinnedUnits);
    const growth = (unitsOf(cost) - (journal.total(Total.Units) - kept)) * UNIT_BYTES;
    return store.threads.total(Counter.NetBytes) + growth <= store.ledger.maxBytes;
  }

  refusalOf(cost: Cost, old: Cost): Error {
    return failure(
      'ERR_POOL_EXHAUSTED',
      `the cache ${quote(this.table.layout.name)} cannot fit a value whose chunk takes ${formatBytes(unitsOf(cost) * UNIT_BYTES)}. ` +
        `The old entry or the new is pinned, so the key stays as it was. ${this.causeOf(cost, old)}`,
    );
  }

  /** Without this warning, a cache whose readers forget to release would just stop storing. */
  warnOfFullPool(length: number): void {
    const { name } = this.table.layout;
    warnOnce(
      'SLABPOOL_CACHE_POOL_FULL',
      `the cache ${quote(name)} cannot make room in its pool for ${formatBytes(length)}. ${this.poolAdvice()}`,
      `full cache ${name}`,
    );
  }

  private causeOf(cost: Cost, old: Cost): string {
    const { journal, layout } = this.table;
    if (unitsOf(cost) > this.maxUnits)
      return `A chunk is the size rounded up, and maxBytes is ${layout.maxBytes}. Raise maxBytes.`;
    if (this.besidePins(cost, old)) return this.poolAdvice();
    return (
      `Pins take ${formatBytes(journal.total(Total.PinnedUnits) * UNIT_BYTES)} of ${formatBytes(layout.maxBytes)} and ` +
      `${journal.total(Total.PinnedEntries)} of ${layout.maxEntries} entries. Delete some pins, or raise the bounds.`
    );
  }

  private poolAdvice(): string {
    return (
      `The pool ${this.table.store.label} must also hold the value being replaced, and all that is still being read. ` +
      'Release what get() gives, and see cache.allocator.leaks(); or use a larger pool.'
    );
  }
}
