import { Buckets, EMPTY, entryOf, mayMatch, NO_WAY } from './buckets.js';
import { type Entries, NO_ENTRY } from './entries.js';
import { Keys } from './keys.js';
import type { CacheLayout } from './layout.js';

/** Looks in buckets. A method that takes a stamp is right only if the bucket is still at that stamp afterwards. */
export class Lookup {
  readonly buckets: Buckets;
  readonly keys: Keys;

  constructor(
    layout: CacheLayout,
    private readonly entries: Entries,
  ) {
    this.buckets = new Buckets(layout);
    this.keys = new Keys(layout);
  }

  /** Repeats a look at a bucket until nothing has changed under it. */
  steadily<Result>(bucket: number, look: (stamp: number) => Result): Result {
    for (;;) {
      const stamp = this.buckets.stampOf(bucket);
      const result = look(stamp);
      if (this.buckets.isStill(bucket, stamp)) return result;
    }
  }

  entryAt(bucket: number, stamp: number, way: number): number {
    return way === NO_WAY ? NO_ENTRY : entryOf(this.buckets.listingAt(bucket, stamp, way));
  }

  wayOfKey(bucket: number, stamp: number, key: string, hash: number): number {
    const { buckets } = this;
    for (let way = 1; buckets.hasBeenUsed(bucket, stamp, way); way++) {
      const listing = buckets.listingAt(bucket, stamp, way);
      if (mayMatch(listing, hash) && this.keys.equals(entryOf(listing), key)) return way;
    }
    return NO_WAY;
  }

  wayOfEntry(bucket: number, stamp: number, entry: number): number {
    for (let way = 1; this.buckets.hasBeenUsed(bucket, stamp, way); way++) {
      if (this.entryAt(bucket, stamp, way) === entry) return way;
    }
    return NO_WAY;
  }

  /** The lowest empty way. In a full bucket, that of an entry that may be evicted: an unread one if there is one. */
  wayForNewKey(bucket: number, stamp: number): number {
    const { buckets, entries } = this;
    for (let way = 1; way <= buckets.ways; way++)
      if (buckets.listingAt(bucket, stamp, way) === EMPTY) return way;
    let found = NO_WAY;
    for (let way = 1; way <= buckets.ways; way++) {
      const entry = this.entryAt(bucket, stamp, way);
      if (entry !== NO_ENTRY && entries.isEvictable(entry) && (found === NO_WAY || !entries.wasRead(entry)))
        found = way;
    }
    return found;
  }

  /** A key's entry, even an expired one, or `NO_ENTRY`. */
  entryOfKey(bucket: number, stamp: number, key: string, hash: number): number {
    return this.entryAt(bucket, stamp, this.wayOfKey(bucket, stamp, key, hash));
  }

  has(key: string): boolean {
    const hash = this.keys.hashOf(key);
    const bucket = this.buckets.of(hash);
    return this.steadily(bucket, (stamp) => this.isPresent(this.entryOfKey(bucket, stamp, key, hash)));
  }

  isPresent(entry: number): boolean {
    return entry !== NO_ENTRY && !this.entries.isExpired(entry);
  }

  isListed(entry: number): boolean {
    const bucket = this.entries.bucketOf(entry);
    return this.steadily(bucket, (stamp) => this.wayOfEntry(bucket, stamp, entry) !== NO_WAY);
  }

  /** A key never leaves its bucket, and each bucket is read whole, so no key comes twice. */
  *allKeys(): Generator<string, undefined> {
    for (const bucket of this.buckets.all()) {
      yield* this.steadily(bucket, (stamp) => {
        const keys: string[] = [];
        for (let way = 1; this.buckets.hasBeenUsed(bucket, stamp, way); way++) {
          const entry = this.entryAt(bucket, stamp, way);
          if (this.isPresent(entry)) keys.push(this.keys.read(entry));
        }
        return keys;
      });
    }
  }
}
