import { entryOf } from '../../lib/cache/table/buckets.js';
import { partOf, Total } from '../../lib/cache/table/cost.js';
import { NO_ENTRY } from '../../lib/cache/table/entries.js';
import type { CacheTable } from '../../lib/cache/table/table.js';
import { check, nameOfRecord } from './rule.js';

/** Holds the buckets against the entries and the totals. Returns the tickets that the cache holds. */
export function auditCache(table: CacheTable): string[] {
  table.settleAbandoned();
  table.finishDestroying();
  if (table.isDestroyed) return [];
  const { entries, journal, layout, store } = table;
  const { buckets, keys } = table.lookup;
  const listed: number[] = [];
  for (const bucket of buckets.all()) {
    const stamp = buckets.stampOf(bucket);
    for (let way = 1; buckets.hasBeenUsed(bucket, stamp, way); way++) {
      const entry = entryOf(buckets.listingAt(bucket, stamp, way));
      if (entry === NO_ENTRY) continue;
      check(entries.see(entry) !== undefined, 'a listed entry was freed');
      check(entries.expiries.earliest <= entries.expiries.of(entry), 'an expiry would go unnoticed');
      check(buckets.of(keys.pack(keys.textOf(entry)).hash) === bucket, "a bucket lists another's key");
      check(
        !entries.hasValue(entry) || store.fields.chunkOf(entries.recordOf(entry)) === entries.chunkOf(entry),
        'something live was freed',
      );
      listed.push(entry);
    }
  }
  check(new Set(listed.map((entry) => keys.textOf(entry))).size === listed.length, 'a key came twice');
  const inUse = layout.sections.entries.subarray(0, entries.extent).filter(Boolean).length;
  check(inUse === listed.length, 'an entry was lost');
  for (let total = 0; total < Total.Count; total++) {
    const sum = listed.reduce((sum, entry) => sum + partOf(entries.costOf(entry), total), 0);
    check(journal.total(total) === sum, 'the totals are wrong');
  }
  return listed
    .filter((entry) => entries.hasValue(entry))
    .map((entry) => nameOfRecord(entries.recordOf(entry)));
}
