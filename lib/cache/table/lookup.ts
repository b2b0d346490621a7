import { Buckets, EMPTY, entryOf, mayMatch, NO_WAY } from './buckets.js';
import { type Entries, NO_ENTRY, NO_NOTE } from './entries.js';
import { type Key, Keys } from './keys.js';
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

  wayOf(bucket: number, stamp: number, key: Key): number {
    const { buckets } = this;
    for (let way = 1; buckets.hasBeenUsed(bucket, stamp, way); way++) {
      const listing = buckets.listingAt(bucket, stamp, way);
      if (mayMatch(listing, key.hash) && this.keys.equals(entryOf(listing), key)) return way;
    }
    return NO_WAY;
  }

  /** The lowest empty way. In a full bucket, that of the first entry that is neither pinned nor being loaded. */
  wayForNewKey(bucket: number, stamp: number): number {
    const { buckets } = this;
    for (let way = 1; way <= buckets.ways; way++)
      if (buckets.listingAt(bucket, stamp, way) === EMPTY) return way;
    for (let way = 1; way <= buckets.ways; way++) {
      const entry = this.entryAt(bucket, stamp, way);
      if (!this.entries.isPinned(entry) && this.entries.noteIdOf(entry) === NO_NOTE) return way;
    }
    return NO_WAY;
  }

  /** What `look` makes of the key's entry, even an expired one, or of `NO_ENTRY`. */
  find<Result>(key: Key, look: (entry: number) => Result): Result {
    const bucket = this.buckets.of(key.hash);
    return this.steadily(bucket, (stamp) =>
      look(this.entryAt(bucket, stamp, this.wayOf(bucket, stamp, key))),
    );
  }

  isListed(entry: number): boolean {
    const bucket = this.buckets.of(this.entries.hashOf(entry));
    return this.steadily(bucket, (stamp) => {
      for (let way = 1; this.buckets.hasBeenUsed(bucket, stamp, way); way++)
        if (this.entryAt(bucket, stamp, way) === entry) return true;
      return false;
    });
  }

  /** What `look` makes of each entry, unless that is false. A key never leaves its bucket, and each bucket is read whole, so none comes twice. */
  *all<Result>(look: (entry: number) => Result | false): Generator<Result, undefined> {
    for (const bucket of this.buckets.all()) {
      yield* this.steadily(bucket, (stamp) => {
        const results: Result[] = [];
        for (let way = 1; this.buckets.hasBeenUsed(bucket, stamp, way); way++) {
          const entry = this.entryAt(bucket, stamp, way);
          const result = entry !== NO_ENTRY && look(entry);
          if (result !== false) results.push(result);
        }
        return results;
      });
    }
  }
}
