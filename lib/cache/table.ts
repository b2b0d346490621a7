/** A cache's protocol: reading an entry, and the writes that each change one bucket once. */

import { bufferOver, type IoBuffer } from '../buffer/io-buffer.js';
import { Flag } from '../buffer/reference.js';
import { failure, quote } from '../errors.js';
import { loadAfterWrites, loadInOrder, loadWord, storeWord, swap } from '../layout/atomics.js';
import { CACHED, type Tag } from '../ownership/record-fields.js';
import { NO_RECORD } from '../ownership/record-table.js';
import { checkStack } from '../ownership/self-repair.js';
import type { Store } from '../ownership/store.js';
import { Counter } from '../threads/seat-table.js';
import { EMPTY, listingOf, NO_WAY } from './buckets.js';
import { type Cost, Entries, NO_ENTRY } from './entries.js';
import { Journal, partOf, Total } from './journal.js';
import { type CacheLayout, SEAT_COUNTERS, Status, UNIT_BYTES } from './layout.js';
import { Lookup } from './lookup.js';

export const enum Count {
  Hits,
  Misses,
  Evictions,
}

export const enum Outcome {
  Stored,
  /** The value did not fit, and the key is now absent. */
  Dropped,
  /** The value did not fit, and a pin keeps the key as it was. */
  Refused,
}

const enum Life {
  Open,
  Destroyed,
  /** Destroyed, and all its tickets have been revoked. */
  Emptied,
}

/** One call of `set`. */
export interface Item {
  readonly key: string;
  readonly hash: number;
  readonly cost: Cost;
  readonly expiresAt: number;
}

export class CacheTable {
  readonly entries: Entries;
  readonly lookup: Lookup;
  readonly journal: Journal;
  readonly maxUnits: number;
  /** This seat's hits, misses and evictions. */
  readonly counts: Float64Array;
  private readonly status: Int32Array;
  private readonly tag: Tag;
  private readonly interruptedWrite = { release: (): void => this.settleAbandoned() };

  constructor(
    readonly store: Store,
    readonly layout: CacheLayout,
  ) {
    const { counters, status } = layout.sections;
    this.entries = new Entries(layout, store);
    this.lookup = new Lookup(layout, this.entries);
    this.journal = new Journal(layout, store.threads, this.entries, (entry) => this.lookup.isListed(entry));
    this.maxUnits = Math.floor(layout.maxBytes / UNIT_BYTES);
    this.counts = counters.subarray(store.threads.seat * SEAT_COUNTERS);
    this.status = status;
    this.tag = { ...CACHED, task: layout.number };
  }

  get isDestroyed(): boolean {
    return loadInOrder(this.status, Status.Life) !== Life.Open;
  }

  /** Whether any pin has ever had an expiry. Only then can a pinned entry be worth a look. */
  get hasTimedPins(): boolean {
    return loadInOrder(this.status, Status.HasTimedPins) !== 0;
  }

  checkNotDestroyed(): void {
    if (!this.isDestroyed) return;
    this.finishDestroying();
    throw failure('ERR_DISPOSED', `the cache ${quote(this.layout.name)} has been destroyed. Use another.`);
  }

  countOf(count: Count): number {
    const { counters } = this.layout.sections;
    let sum = 0;
    for (let seat = this.store.threads.seatsUsed() - 1; seat >= 0; seat--)
      sum += counters[seat * SEAT_COUNTERS + count];
    return sum;
  }

  get(key: string): IoBuffer | undefined {
    const { lookup } = this;
    const { selfRepair } = this.store;
    selfRepair.runIfNeeded();
    const hash = lookup.keys.hashOf(key);
    const bucket = lookup.buckets.of(hash);
    for (;;) {
      const stamp = lookup.buckets.stampOf(bucket);
      const entry = lookup.entryOfKey(bucket, stamp, key, hash);
      const buffer = lookup.isPresent(entry) ? selfRepair.guard(this.read, entry, bucket, stamp) : undefined;
      if (buffer !== undefined) return buffer;
      if (!lookup.buckets.isStill(bucket, stamp)) continue;
      this.checkNotDestroyed();
      this.counts[Count.Misses]++;
      return undefined;
    }
  }

  /** Whether the item would fit once its key's entry, and all that is not pinned, had gone. */
  fitsBesidePins(item: Item): boolean {
    const { lookup } = this;
    if (this.fitsInPlaceOf(NO_ENTRY, item.cost)) return true;
    const bucket = lookup.buckets.of(item.hash);
    return lookup.steadily(bucket, (stamp) =>
      this.fitsInPlaceOf(lookup.entryOfKey(bucket, stamp, item.key, item.hash), item.cost),
    );
  }

  /** False if the pool would be too full for a copy even with all evicted, so that a hopeless `set` empties nothing. */
  mayMakeRoomFor(cost: Cost): boolean {
    const { journal, store } = this;
    const pinned = this.hasTimedPins ? 0 : journal.total(Total.PinnedUnits);
    const growth = (Math.abs(cost) - (journal.total(Total.Units) - pinned)) * UNIT_BYTES;
    return store.threads.total(Counter.NetBytes) + growth <= store.ledger.maxBytes;
  }

  /** Makes `value` the key's, with no regard to what is not pinned. With `isSpent`, its only reference is used up. */
  put(item: Item, value: IoBuffer | undefined, isSpent: boolean): Outcome {
    if (item.cost < 0 && item.expiresAt !== Number.POSITIVE_INFINITY)
      storeWord(this.status, Status.HasTimedPins, 1);
    return this.write(() => {
      const added = value === undefined ? NO_ENTRY : this.fill(item, value, isSpent);
      this.journal.open(added);
      if (added !== NO_ENTRY) this.entries.makeLive(added);
      return this.publish(item, added);
    });
  }

  /** Returns whether the key was present. */
  delete(key: string): boolean {
    const { lookup } = this;
    const hash = lookup.keys.hashOf(key);
    const bucket = lookup.buckets.of(hash);
    let wasPresent = false;
    this.remove(bucket, (stamp) => {
      const way = lookup.wayOfKey(bucket, stamp, key, hash);
      wasPresent = lookup.isPresent(lookup.entryAt(bucket, stamp, way));
      return way;
    });
    return wasPresent;
  }

  /** Returns false if the entry is no longer in the cache, is pinned, or is spared. */
  evict(entry: number, isSpared: (entry: number) => boolean): boolean {
    const { entries, lookup } = this;
    const bucket = entries.bucketOf(entry);
    const wasPresent = lookup.isPresent(entry);
    const isEvicted = this.remove(bucket, (stamp) =>
      entries.isEvictable(entry) && !isSpared(entry) ? lookup.wayOfEntry(bucket, stamp, entry) : NO_WAY,
    );
    if (isEvicted && wasPresent) this.counts[Count.Evictions]++;
    return isEvicted;
  }

  clear(): void {
    const { lookup } = this;
    this.settleAbandoned();
    for (const bucket of lookup.buckets.all()) {
      for (
        let way = 1;
        lookup.steadily(bucket, (stamp) => lookup.buckets.hasBeenUsed(bucket, stamp, way));
        way++
      )
        this.remove(bucket, (stamp) => (lookup.entryAt(bucket, stamp, way) === NO_ENTRY ? NO_WAY : way));
    }
  }

  destroy(): void {
    swap(this.status, Status.Life, Life.Open, Life.Destroyed);
    this.finishDestroying();
  }

  /**
   * Revokes every ticket of a destroyed cache, even one that a write has yet to list. That leaves nothing for the
   * write's recovery, which may not know the cache. Whoever sees the destroy does this, in case its thread was killed.
   */
  finishDestroying(): void {
    if (loadWord(this.status, Status.Life) !== Life.Destroyed) return;
    const { store, tag } = this;
    checkStack();
    store.revokeWhere(
      (record) =>
        store.fields.callerOf(record) === tag.caller && store.fields.tagOf(record).task === tag.task,
    );
    storeWord(this.status, Status.Life, Life.Emptied);
  }

  settleAbandoned(): void {
    this.guard(() => this.journal.settleAbandoned());
  }

  /** The reader counts itself in first, so if the entry still stands after that, its chunk cannot have been freed. */
  private readonly read = (entry: number, bucket: number, stamp: number): IoBuffer | undefined => {
    const { store, entries } = this;
    const { records } = store;
    const bounds = entries.boundsOf(entry);
    const record = records.addReader(entries.chunkOf(entry), entries.recordOf(entry));
    if (record === NO_RECORD) return undefined;
    if (!this.lookup.buckets.isStill(bucket, stamp) || this.isDestroyed) return void records.drop(record);
    records.hold(record);
    store.selfRepair.inHand = record;
    entries.setRead(entry, true);
    this.counts[Count.Hits]++;
    return bufferOver(store.leaseFor(record, store.pool as SharedArrayBuffer, bounds), bounds);
  };

  private fill({ key, hash, cost, expiresAt }: Item, value: IoBuffer, isSpent: boolean): number {
    const { entries, lookup, store } = this;
    const entry = entries.claim(this.journal.row, lookup.buckets.of(hash), cost, expiresAt);
    if (entry === NO_ENTRY) return entry;
    lookup.keys.write(entry, key);
    const ticket = value._ticket(store, this.tag, isSpent);
    const bounds = store.fields.unpack(ticket.record);
    bounds.flags |= Flag.ReadOnly | Flag.Derived;
    entries.setValue(entry, ticket, bounds);
    // Either this sees a destroy, or the destroy sees the ticket. Until the commit the ticket is recovery's to revoke.
    if (loadAfterWrites(this.status, Status.Life) === Life.Open) {
      store.records.commit(ticket.record, ticket.serial);
      return entry;
    }
    entries.free(entry);
    return NO_ENTRY;
  }

  /** Lists `added` for the key. If it is `NO_ENTRY` or has no place, the old value goes, since it is out of date. */
  private publish({ key, hash, cost }: Item, added: number): Outcome {
    const { entries, lookup } = this;
    const bucket = lookup.buckets.of(hash);
    for (;;) {
      const stamp = lookup.buckets.stampOf(bucket);
      const ownWay = lookup.wayOfKey(bucket, stamp, key, hash);
      const old = lookup.entryAt(bucket, stamp, ownWay);
      const fits = added !== NO_ENTRY && this.fitsInPlaceOf(old, cost);
      const way = fits && ownWay === NO_WAY ? lookup.wayForNewKey(bucket, stamp) : ownWay;
      if (fits && way !== NO_WAY) {
        const evicts = way !== ownWay && lookup.isPresent(lookup.entryAt(bucket, stamp, way));
        // A key that is set again is in use.
        entries.setRead(added, old !== NO_ENTRY);
        if (!this.replace(bucket, stamp, way, listingOf(added, hash))) continue;
        if (evicts) this.counts[Count.Evictions]++;
        return Outcome.Stored;
      }
      const isPinned = cost < 0 || (old !== NO_ENTRY && !entries.isEvictable(old));
      const isDone =
        isPinned || way === NO_WAY
          ? lookup.buckets.isStill(bucket, stamp)
          : this.replace(bucket, stamp, way, EMPTY);
      if (isDone) return isPinned ? Outcome.Refused : Outcome.Dropped;
    }
  }

  private fitsInPlaceOf(old: number, cost: Cost): boolean {
    const { journal, maxUnits, layout } = this;
    const freed = old === NO_ENTRY ? 0 : this.entries.costOf(old);
    return !(
      Math.abs(cost) > maxUnits ||
      journal.total(Total.PinnedUnits) > maxUnits - Math.abs(cost) + partOf(freed, Total.PinnedUnits) ||
      journal.total(Total.PinnedEntries) > layout.maxEntries - 1 + partOf(freed, Total.PinnedEntries)
    );
  }

  /** Empties the way that `pick` gives. Returns false if it gives none. */
  private remove(bucket: number, pick: (stamp: number) => number): boolean {
    const { buckets } = this.lookup;
    for (;;) {
      const stamp = buckets.stampOf(bucket);
      const way = pick(stamp);
      if (way === NO_WAY && buckets.isStill(bucket, stamp)) return false;
      const empty = (): boolean => {
        this.journal.open(NO_ENTRY);
        return this.replace(bucket, stamp, way, EMPTY);
      };
      if (way !== NO_WAY && this.write(empty)) return true;
    }
  }

  /** The one step that changes a key. Returns false if the bucket has changed since `stamp`. */
  private replace(bucket: number, stamp: number, way: number, listing: number): boolean {
    const { entries, lookup, journal } = this;
    const removed = lookup.entryAt(bucket, stamp, way);
    if (removed !== NO_ENTRY) {
      const generation = entries.generationOf(removed);
      const cost = entries.costOf(removed);
      if (!lookup.buckets.isStill(bucket, stamp)) return false;
      journal.willRemove(removed, generation, cost);
    }
    if (lookup.buckets.change(bucket, stamp, way, listing)) return true;
    journal.didNotRemove();
    return false;
  }

  /** `work` opens the journal. It must run no user's code, which could begin another write. */
  private write<Result>(work: () => Result): Result {
    return this.guard(() => {
      this.journal.enter();
      const result = work();
      this.journal.settle();
      this.journal.leave();
      return result;
    });
  }

  private guard<Result>(work: () => Result): Result {
    const { selfRepair } = this.store;
    selfRepair.runIfNeeded();
    return selfRepair.guard(() => {
      selfRepair.inHand = this.interruptedWrite;
      return work();
    });
  }
}
