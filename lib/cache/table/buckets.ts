/**
 * Which entries are in the cache. A bucket is a head and up to 31 ways, each a pair of words:
 *
 *   head   | listing | stamp: version, way |     the latest change: that way now has this listing
 *   way    | listing | the stamp that set it |   a listing is 11 bits of hash and an entry, or empty
 *
 * A change is one swap of the head, so all writers of a key meet there. The next writer first copies that change
 * to its way, and until then readers take the way from the head. A writer owns nothing here, so one that is
 * paused or killed blocks no way. Whatever is read of a bucket or its entries holds only if `isStill` says so after.
 */
import { loadAfterReads, loadInOrder, swapPair } from '../../layout/atomics.js';
import { BUCKET_WORDS, type CacheLayout } from './layout.js';

const enum Pair {
  Listing,
  Stamp,
  Words,
}

const WAY_BITS = 31;
const ENTRY_BITS = 2 ** 21 - 1;
const HASH_SHIFT = 21;

export const EMPTY = 0;
/** Ways count from 1, so that no stamp is zero. */
export const NO_WAY = 0;

export function listingOf(entry: number, hash: number): number {
  return (hash << HASH_SHIFT) | (entry + 1);
}

export function entryOf(listing: number): number {
  return (listing & ENTRY_BITS) - 1;
}

export function mayMatch(listing: number, hash: number): boolean {
  return ((listing ^ (hash << HASH_SHIFT)) & ~ENTRY_BITS) === 0 && listing !== EMPTY;
}

/** A bucket is named by the index of its first word. */
export class Buckets {
  readonly ways: number;
  private readonly words: Int32Array;
  private readonly pairs: BigInt64Array;
  private readonly perHash: number;

  constructor({ sections: { buckets }, ways }: CacheLayout) {
    this.ways = ways;
    this.words = buckets;
    this.pairs = new BigInt64Array(buckets.buffer, buckets.byteOffset, buckets.length / Pair.Words);
    this.perHash = buckets.length / BUCKET_WORDS / 2 ** 32;
  }

  of(hash: number): number {
    return (((hash >>> 0) * this.perHash) | 0) * BUCKET_WORDS;
  }

  *all(): Generator<number> {
    for (let bucket = 0; bucket < this.words.length; bucket += BUCKET_WORDS) yield bucket;
  }

  /** Begins a look at a bucket. */
  stampOf(bucket: number): number {
    return loadInOrder(this.words, bucket + Pair.Stamp);
  }

  isStill(bucket: number, stamp: number): boolean {
    return loadAfterReads(this.words, bucket + Pair.Stamp) === stamp;
  }

  /** Whether a way has ever had a listing. The lowest empty way is always taken, so a look can end at the first that has not. */
  hasBeenUsed(bucket: number, stamp: number, way: number): boolean {
    return way <= this.ways && loadInOrder(this.words, placeOf(bucket, stamp, way) + Pair.Stamp) !== 0;
  }

  listingAt(bucket: number, stamp: number, way: number): number {
    return loadInOrder(this.words, placeOf(bucket, stamp, way) + Pair.Listing);
  }

  /** Gives a way a new listing, unless the bucket has changed since `stamp`. */
  change(bucket: number, stamp: number, way: number, listing: number): boolean {
    const { words, pairs } = this;
    const latest = loadInOrder(words, bucket + Pair.Listing);
    const at = bucket + Pair.Words * (stamp & WAY_BITS);
    const olderListing = loadInOrder(words, at + Pair.Listing);
    const olderStamp = loadInOrder(words, at + Pair.Stamp);
    if (!this.isStill(bucket, stamp)) return false;
    // If this swap fails, another writer has copied the latest change already. An equal stamp may be a whole wrap old.
    if (olderStamp !== stamp || olderListing !== latest)
      swapPair(pairs, at, olderListing, olderStamp, latest, stamp);
    return swapPair(pairs, bucket, latest, stamp, listing, ((stamp | WAY_BITS) + 1 + way) | 0);
  }
}

function placeOf(bucket: number, stamp: number, way: number): number {
  return way === (stamp & WAY_BITS) ? bucket : bucket + Pair.Words * way;
}
