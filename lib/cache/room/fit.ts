import { failure, formatBytes, quote, warnOnce } from '../../errors.js';
import { Counter } from '../../threads/seat-table.js';
import { type Cost, partOf, Total, UNIT_BYTES, unitsOf } from '../table/cost.js';
import { MAX_ENTRIES } from '../table/layout.js';
import type { CacheTable } from '../table/table.js';

/** So many of the pool's handles are left for readers. */
const READERS_HANDLES = 4096;

/** Whether a value fits a cache and its pool, and what the cache says when it does not. `old` is the cost that it replaces. */
export class Fit {
  readonly maxUnits: number;
  private hasWarnedOfEntries = false;

  constructor(private readonly table: CacheTable) {
    this.maxUnits = Math.floor(table.layout.maxBytes / UNIT_BYTES);
  }

  /** The total that is over its limit, if any is. */
  excess(): Total.Units | Total.Entries | undefined {
    const { journal, layout, store } = this.table;
    if (journal.total(Total.Units) > this.maxUnits) return Total.Units;
    const isOver = journal.total(Total.Entries) > layout.maxEntries || store.records.spare < READERS_HANDLES;
    return isOver ? Total.Entries : undefined;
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

  /** Each entry takes one of the pool's handles. Whether evictions could find it one beside those that are left for readers. */
  hasHandle(old: Cost): boolean {
    const { journal, store } = this.table;
    const { spare } = store.records;
    if (spare > READERS_HANDLES || partOf(old, Total.Entries) > 0) return true;
    return spare + journal.total(Total.Entries) - journal.total(Total.PinnedEntries) > READERS_HANDLES;
  }

  /** Whether the pool would have the bytes for a copy once all had gone but the pins and the old value. */
  inPool(cost: Cost, old: Cost): boolean {
    const pinned = this.table.journal.total(Total.PinnedUnits);
    return this.inPoolAlone(
      unitsOf(cost) + pinned + partOf(old, Total.Units) - partOf(old, Total.PinnedUnits),
    );
  }

  /** Whether the pool would have the bytes if the cache held just so many units. */
  inPoolAlone(units: number): boolean {
    const { journal, store } = this.table;
    const growth = (units - journal.total(Total.Units)) * UNIT_BYTES;
    return store.threads.total(Counter.NetBytes) + growth <= store.ledger.maxBytes;
  }

  hasRoomForPlaceholder(): boolean {
    return this.table.journal.total(Total.Placeholders) < this.table.layout.maxPlaceholders;
  }

  refusalOf(cost: Cost, old: Cost, outcome: string): Error {
    return failure(
      'ERR_POOL_EXHAUSTED',
      `${this.label} cannot fit a value whose chunk takes ${sizeOf(unitsOf(cost))}. ${outcome} ` +
        (this.causeInCache(cost, old) ?? this.causeInPool(cost, old)),
    );
  }

  /** Without this warning, a cache whose readers forget to release would just stop storing. */
  warnOfPool(cost: Cost, old: Cost): void {
    if (this.causeInCache(cost, old) !== undefined) return;
    warnOnce(
      'SLABPOOL_CACHE_POOL_FULL',
      `${this.label} cannot make room in its pool for ${sizeOf(unitsOf(cost))}. ${this.causeInPool(cost, old)}`,
      `full cache ${this.table.layout.name}`,
    );
  }

  /** Call before an eviction for the number of entries. */
  warnOfDefaultEntries(): void {
    const { journal, layout } = this.table;
    if (this.hasWarnedOfEntries || !layout.hasDefaultEntries) return;
    const units = journal.total(Total.Units);
    if (2 * units >= this.maxUnits || journal.total(Total.Entries) <= layout.maxEntries) return;
    this.hasWarnedOfEntries = true;
    warnOnce(
      'SLABPOOL_CACHE_ENTRIES_FULL',
      `${this.label} evicts with only ${sizeOf(units)} of its ${formatBytes(layout.maxBytes)} in use, since it has ` +
        `${layout.maxEntries} entries, which is the default maxEntries. ` +
        (layout.maxEntries < MAX_ENTRIES ? 'Raise maxEntries.' : 'No cache can have more, so use several.'),
      `entries of ${layout.id}`,
    );
  }

  private get label(): string {
    return `the cache ${quote(this.table.layout.name)}`;
  }

  private causeInCache(cost: Cost, old: Cost): string | undefined {
    const { journal, layout } = this.table;
    if (unitsOf(cost) > this.maxUnits)
      return `A chunk is the size rounded up, and maxBytes is ${layout.maxBytes}. Raise maxBytes.`;
    if (this.besidePins(cost, old)) return undefined;
    return (
      `Pins take ${sizeOf(journal.total(Total.PinnedUnits))} of ${formatBytes(layout.maxBytes)} and ` +
      `${journal.total(Total.PinnedEntries)} of ${layout.maxEntries} entries. Delete some pins, or raise the limits.`
    );
  }

  private causeInPool(cost: Cost, old: Cost): string {
    const { store, journal } = this.table;
    const pool = `The pool ${store.label}`;
    const whole = formatBytes(store.ledger.maxBytes);
    if (store.exceeds(unitsOf(cost) * UNIT_BYTES - 1)) return `${pool} has only ${whole}. Use a larger pool.`;
    if (!this.hasHandle(old))
      return `${pool} has no handles left but the ${READERS_HANDLES} for readers. Give each large cache a pool of its own.`;
    const others = Math.max(
      store.threads.total(Counter.NetBytes) - journal.total(Total.Units) * UNIT_BYTES,
      0,
    );
    const kept = `${sizeOf(journal.total(Total.PinnedUnits))} of pins${partOf(old, Total.Entries) === 0 ? '' : ', the value being replaced'}`;
    const use = `${pool}, of ${whole}, also holds ${kept} and ${formatBytes(others)} of other buffers, such as values that are still being read`;
    const gaps = this.inPool(cost, old)
      ? '. The bytes are there, so those split its free room, or a subclass refused'
      : '';
    const advice = others > 0 ? 'Release what get() gives, and see cache.allocator.leaks(); or use' : 'Use';
    return `${use}${gaps}. ${advice} a larger pool.`;
  }
}

function sizeOf(units: number): string {
  return formatBytes(units * UNIT_BYTES);
}
