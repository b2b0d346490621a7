/** What a cache says when a value does not fit. */
import { failure, formatBytes, quote, warnOnce } from '../errors.js';
import type { Cost } from './entries.js';
import { Total } from './journal.js';
import { UNIT_BYTES } from './layout.js';
import type { CacheTable } from './table.js';

export function refusalOf(table: CacheTable, cost: Cost): Error {
  return failure(
    'ERR_POOL_EXHAUSTED',
    `the cache ${quote(table.layout.name)} cannot fit a value whose chunk takes ${formatBytes(Math.abs(cost) * UNIT_BYTES)}. ` +
      `The old entry or the new is pinned, so the key stays as it was. ${causeOf(table, Math.abs(cost))}`,
  );
}

/** Without it, a cache whose readers forget to release would just stop storing. */
export function warnOfFullPool(table: CacheTable, length: number): void {
  const { layout } = table;
  warnOnce(
    'SLABPOOL_CACHE_POOL_FULL',
    `the cache ${quote(layout.name)} cannot make room in its pool for ${formatBytes(length)}. ${poolAdvice(table)}`,
    `full cache ${layout.name}`,
  );
}

function causeOf(table: CacheTable, units: number): string {
  const { journal, layout, maxUnits } = table;
  if (units > maxUnits)
    return `A chunk is the size rounded up, and maxBytes is ${layout.maxBytes}. Raise maxBytes.`;
  const pinnedUnits = journal.total(Total.PinnedUnits);
  const pins = journal.total(Total.PinnedEntries);
  if (pinnedUnits + units <= maxUnits && pins < layout.maxEntries) return poolAdvice(table);
  return (
    `Pins take ${formatBytes(pinnedUnits * UNIT_BYTES)} of ${formatBytes(layout.maxBytes)} and ${pins} of ` +
    `${layout.maxEntries} entries. Delete some pins, or raise the bounds.`
  );
}

function poolAdvice({ store }: CacheTable): string {
  return (
    `The pool ${store.label} must also hold the value being replaced, and all that is still being read. ` +
    'Release what get() gives, and see cache.allocator.leaks(); or use a larger pool.'
  );
}
