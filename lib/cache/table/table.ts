/** The one loop through which every key of a cache is changed, and the cache's end. */
import type { SlabStore } from '../../../allocators/cached/slab-store.js';
import type { IoBuffer } from '../../buffer/io-buffer.js';
import { Flag } from '../../buffer/reference.js';
import { failure, quote } from '../../errors.js';
import { loadAfterWrites, loadInOrder, loadWord, storeWord, swap } from '../../layout/atomics.js';
import { Attached } from '../../layout/ledger.js';
import { CACHED, type Tag } from '../../ownership/record-fields.js';
import { checkStack } from '../../ownership/self-repair.js';
import { Ticket } from '../../ownership/tickets.js';
import { EMPTY, listingOf, NO_WAY } from './buckets.js';
import { type Cost, Kind, kindOf } from './cost.js';
import { Entries, NO_ENTRY, NO_NOTE, type Note, type Seen } from './entries.js';
import { Journal } from './journal.js';
import type { Key } from './keys.js';
import { type CacheLayout, SEAT_COUNTERS, Status } from './layout.js';
import { Lookup } from './lookup.js';
import { Policy } from './policy.js';

export const enum Count {
  Hits,
  Misses,
  Evictions,
}

export const enum Decision {
  Keep,
  Replace,
  Remove,
}

/** Is given the key's entry, or `NO_ENTRY`. It is asked again if the bucket changes, and must run no user's code. */
export type Decide = (old: number) => Decision;

/** The entry that `Decision.Replace` puts in. */
export interface Draft {
  readonly cost: Cost;
  readonly expiresAt: number;
  /** Absent for a placeholder. */
  readonly value: IoBuffer | undefined;
  /** Whether the value's only reference is used up, whatever is decided. */
  readonly endsLease: boolean;
  /** Without one, the write cancels any load of the key. */
  readonly note: Note | undefined;
  /** Whether the policy counts it as a use of the key. */
  readonly isUse: boolean;
}

const enum Life {
  Open,
  Destroyed,
  /** Destroyed, and all its tickets have been revoked. */
  Emptied,
}

export class CacheTable {
  readonly entries: Entries;
  readonly lookup: Lookup;
  readonly journal: Journal;
  readonly policy: Policy;
  /** This seat's hits, misses and evictions. */
  readonly counts: Float64Array;
  /** How many writes this thread has begun. */
  writes = 0;
  private readonly status: Int32Array;
  private readonly tag: Tag;
  private readonly ticket = new Ticket();
  private readonly interruptedWrite = { _dispose: (): void => this.settleAbandoned() };

  constructor(
    readonly store: SlabStore,
    readonly layout: CacheLayout,
  ) {
    const { counters, status } = layout.sections;
    this.entries = new Entries(layout, store);
    this.lookup = new Lookup(layout, this.entries);
    this.journal = new Journal(layout, store.threads, this.entries, (entry) => this.lookup.isListed(entry));
    this.policy = new Policy(layout, this.entries, (total) => this.journal.total(total));
    this.counts = counters.subarray(store.threads.seat * SEAT_COUNTERS);
    this.status = status;
    this.tag = { ...CACHED, task: layout.number };
  }

  get isDestroyed(): boolean {
    return loadInOrder(this.status, Status.Life) !== Life.Open;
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

  /** The key's entry, even an expired one. */
  see(text: string): Seen | undefined {
    const { lookup, entries } = this;
    return lookup.find(lookup.keys.pack(text), (entry) =>
      entry === NO_ENTRY ? undefined : entries.see(entry),
    );
  }

  /** Changes a key in one step. Returns what was done, which is `Keep` too if the table has no place for the draft. */
  write(key: Key, decide: Decide, draft?: Draft): Decision {
    this.store.selfRepair.runIfNeeded();
    return this.store.selfRepair.guard(this.writeInRow, key, decide, draft);
  }

  /** Replaces or, with no draft, removes an entry, unless it has left the cache. Returns whether it did. */
  writeOver(seen: Seen, draft: Draft | undefined): boolean {
    const change = draft === undefined ? Decision.Remove : Decision.Replace;
    const decide = (old: number): Decision =>
      old === seen.entry && this.entries.isStill(seen) ? change : Decision.Keep;
    return this.write(this.lookup.keys.copy(seen.entry, seen.hash), decide, draft) === change;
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
    for (let signal = Attached.Loads; signal < Attached.Count; signal++)
      store.attachedSignal(signal).fireIfAwaited();
    store.tickets.revokeWhere(
      (record) =>
        store.fields.callerOf(record) === tag.caller && store.fields.tagOf(record).task === tag.task,
    );
    storeWord(this.status, Status.Life, Life.Emptied);
  }

  settleAbandoned(): void {
    const { selfRepair } = this.store;
    selfRepair.runIfNeeded();
    selfRepair.guard(() => {
      selfRepair.inHand = this.interruptedWrite;
      this.journal.settleAbandoned();
    });
  }

  private readonly writeInRow = (key: Key, decide: Decide, draft: Draft | undefined): Decision => {
    const { journal } = this;
    this.store.selfRepair.inHand = this.interruptedWrite;
    this.writes++;
    journal.enter();
    const added = draft === undefined ? NO_ENTRY : this.fill(key, draft);
    journal.open(added);
    if (added !== NO_ENTRY) this.entries.makeLive(added);
    const done = this.publish(key, decide, added, draft?.isUse === true);
    journal.settle(done === Decision.Replace);
    journal.leave();
    return done;
  };

  /** Returns `NO_ENTRY` if all are in use, or the cache has been destroyed. */
  private fill(key: Key, { cost, expiresAt, value, endsLease, note }: Draft): number {
    const { entries, store, ticket } = this;
    const entry = entries.claim(this.journal.row, key.hash, cost, expiresAt, note);
    if (entry === NO_ENTRY) return entry;
    this.lookup.keys.write(entry, key);
    if (value === undefined) return entry;
    value._issue(store, ticket, this.tag, endsLease);
    entries.setValue(entry, ticket, Flag.ReadOnly | Flag.Derived);
    // Either this sees a destroy, or the destroy sees the ticket. Until the commit the ticket is recovery's to revoke.
    if (loadAfterWrites(this.status, Status.Life) === Life.Open) {
      store.tickets.commit(ticket);
      return entry;
    }
    entries.free(entry);
    return NO_ENTRY;
  }

  private publish(key: Key, decide: Decide, added: number, isUse: boolean): Decision {
    const { lookup, entries } = this;
    const bucket = lookup.buckets.of(key.hash);
    for (;;) {
      const stamp = lookup.buckets.stampOf(bucket);
      let way = lookup.wayOf(bucket, stamp, key);
      const old = lookup.entryAt(bucket, stamp, way);
      const decision = decide(old);
      const replaces = decision === Decision.Replace && added !== NO_ENTRY;
      if (replaces && way === NO_WAY) way = lookup.wayForNewKey(bucket, stamp);
      if (way === NO_WAY || !(replaces || decision === Decision.Remove)) {
        if (lookup.buckets.isStill(bucket, stamp)) return Decision.Keep;
        continue;
      }
      const removed = lookup.entryAt(bucket, stamp, way);
      const evicts = removed !== old && entries.isPresent(removed);
      const wasResident = kindOf(entries.costOf(old)) === Kind.Resident && !entries.isExpired(old);
      const wasLoading = entries.noteIdOf(old) !== NO_NOTE;
      if (!this.change(bucket, stamp, way, removed, replaces ? listingOf(added, key.hash) : EMPTY)) continue;
      if (evicts) this.counts[Count.Evictions]++;
      if (wasLoading) this.store.attachedSignal(Attached.Loads, key.hash).fireIfAwaited();
      if (replaces) this.noteListed(added, wasResident ? old : NO_ENTRY, isUse);
      return decision;
    }
  }

  /** Leaves the hints by which the mover and the policy find an entry. It takes the standing of `old`, or else is new. */
  private noteListed(entry: number, old: number, isUse: boolean): void {
    const { entries, policy } = this;
    if (entries.hasValue(entry)) this.store.ledger.sections.entryHints[entries.chunkOf(entry)] = entry;
    if (!entries.isOfKind(entry, Kind.Resident)) return;
    if (old === NO_ENTRY) policy.onInsert(entry);
    else policy.onReplace(entry, old, isUse);
  }

  /** The one step that changes a key. Returns false if the bucket has changed since `stamp`. */
  private change(bucket: number, stamp: number, way: number, removed: number, listing: number): boolean {
    const { entries, lookup, journal } = this;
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
}
