import { coreOf } from '../allocation/core.js';
import { unlessFull } from '../allocation/refusal.js';
import { type CopySource, copyInto, lengthOf } from '../buffer/copy-source.js';
import { IoBuffer } from '../buffer/io-buffer.js';
import { failure, warnOnce } from '../errors.js';
import { AT_ONCE, type Terms } from './options.js';
import type { Evictor } from './room/evictor.js';
import type { Fit } from './room/fit.js';
import type { Mover } from './room/mover.js';
import { type Cost, costOf, Kind, NO_COST, Total, UNIT_BYTES, unitsOf } from './table/cost.js';
import type { Seen } from './table/entries.js';
import { NEVER } from './table/expiries.js';
import { type CacheTable, type Decide, Decision, type Draft } from './table/table.js';

/** A value on its way to a key. */
export interface Item extends Terms {
  readonly key: string;
  readonly source: CopySource;
  /** Whether the source is a buffer of the pool that needs no copy. */
  readonly isKept: boolean;
  readonly length: number;
  readonly cost: Cost;
}

export const enum Outcome {
  Stored,
  /** The key is as it was. */
  NoRoom,
  /** The key's entry was not the one expected, and is as it was. */
  Overtaken,
}

/** Says whether a write may go ahead, given the key's entry or `NO_ENTRY`. It is asked again if the bucket changes. */
export type IsExpected = (old: number) => boolean;

const ANY: IsExpected = () => true;

/** Stores values and removes keys. Each of its writes cancels any load of the key. */
export class Writer {
  constructor(
    private readonly table: CacheTable,
    private readonly fit: Fit,
    private readonly evictor: Evictor,
    private readonly mover: Mover,
  ) {}

  /** It throws for a source that cannot be stored. With `isGiven`, a buffer of the pool needs no copy even if it is writable. */
  itemOf(key: string, source: CopySource, { kind, expiresAt }: Terms, isGiven: boolean): Item {
    const { store } = this.table;
    const isBuffer = source instanceof IoBuffer;
    const isKept = isBuffer && (source.isReadOnly || isGiven) && source._lease.recycler.store === store;
    if (isBuffer && source._position > 0 && source._position === source._limit) warnOfNoFlip();
    const length = isKept ? source.remaining : lengthOf('the value', source);
    const cost = costOf(kind, isKept ? this.chunkBytesOf(source) : store.classSizeOf(length));
    return { key, source, isKept, length, cost, kind, expiresAt };
  }

  set(item: Item): boolean {
    if (this.store(item, ANY) === Outcome.Stored) return true;
    // The old value is out of date, so it goes, unless a pin says that the key must have one. A `ttlMs` of 0 says otherwise.
    const isLasting = item.expiresAt !== AT_ONCE;
    let isRefused = isLasting && item.kind === Kind.Pinned;
    if (!isRefused) {
      this.write(item.key, (old) => {
        isRefused = isLasting && this.table.entries.isPinned(old);
        return isRefused ? Decision.Keep : Decision.Remove;
      });
    }
    if (isRefused)
      throw this.refusalOf(item, 'The old entry or the new is pinned, so the key stays as it was.');
    return false;
  }

  store(item: Item, isExpected: IsExpected): Outcome {
    if (!this.mayFit(item)) return Outcome.NoRoom;
    if (item.expiresAt === AT_ONCE)
      return this.remove(item.key, isExpected) ? Outcome.Stored : Outcome.Overtaken;
    if (item.isKept) return this.put(item, item.source as IoBuffer, false, isExpected);
    const copy = this.copyOf(item);
    try {
      return copy === undefined ? Outcome.NoRoom : this.put(item, copy, copy._isLastOfLease, isExpected);
    } finally {
      copy?._dispose();
    }
  }

  /** Returns false if the key's entry was not the one expected. */
  remove(key: string, isExpected: IsExpected): boolean {
    let wasExpected = false;
    this.write(key, (old) => {
      wasExpected = isExpected(old);
      return wasExpected ? Decision.Remove : Decision.Keep;
    });
    return wasExpected;
  }

  /** Returns whether the key was present. */
  delete(key: string): boolean {
    let wasPresent = false;
    this.write(key, (old) => {
      wasPresent = this.table.entries.isPresent(old);
      return Decision.Remove;
    });
    return wasPresent;
  }

  clear(): void {
    const { lookup } = this.table;
    this.table.settleAbandoned();
    for (const key of lookup.all((entry) => lookup.keys.textOf(entry))) this.delete(key);
    this.evictor.keepLimits();
  }

  /** Is asked before anything is copied or evicted. A dead writer's pin, or an expired one, may be all that is in the way. */
  mayFit({ key, cost, kind }: Item): boolean {
    const { fit } = this;
    if (fit.besidePins(cost, NO_COST) && fit.hasHandle(NO_COST)) return true;
    this.table.settleAbandoned();
    for (;;) {
      const old = this.costAt(key);
      if (fit.besidePins(cost, old) && fit.hasHandle(old)) return true;
      if (unitsOf(cost) <= fit.maxUnits && this.evictor.dropExpired(NEVER)) continue;
      if (kind !== Kind.Pinned) fit.warnOfPool(cost, old);
      this.evictor.keepLimits(key);
      return false;
    }
  }

  /** A copy in the pool, for which it moves and evicts other values if it must. */
  copyOf(item: Item): IoBuffer | undefined {
    const { store } = this.table;
    if (this.mover.keepLow(unitsOf(item.cost) * UNIT_BYTES)) this.evictor.keepLimits(item.key);
    // A refusal by `checkFailures` is thrown, and ends the tries at once.
    const buffer = unlessFull(
      () => coreOf(store.owner as object).tryAllocate(item.length) ?? this.makeRoomFor(item),
    );
    return buffer && copyInto(buffer, item.source, item.length);
  }

  /** With `endsLease`, the value's only reference is used up. */
  put({ key, kind, expiresAt }: Item, value: IoBuffer, endsLease: boolean, isExpected: IsExpected): Outcome {
    const chunkBytes = this.chunkBytesOf(value);
    const cost = costOf(kind, chunkBytes);
    let wasExpected = false;
    const decide: Decide = (old) => {
      wasExpected = isExpected(old);
      return wasExpected && this.fit.besidePins(cost, this.table.entries.costOf(old))
        ? Decision.Replace
        : Decision.Keep;
    };
    if (
      this.write(key, decide, { cost, expiresAt, value, endsLease, note: undefined, isUse: true }) ===
      Decision.Keep
    )
      return wasExpected ? Outcome.NoRoom : Outcome.Overtaken;
    if (this.mover.closeGaps(chunkBytes)) this.evictor.keepLimits(key);
    return Outcome.Stored;
  }

  write(key: string, decide: Decide, draft?: Draft): Decision {
    const { table } = this;
    const done = table.write(table.lookup.keys.pack(key), decide, draft);
    table.checkNotDestroyed();
    this.evictor.keepLimits(key);
    return done;
  }

  refusalOf({ key, cost }: Item, outcome: string): Error {
    return this.fit.refusalOf(cost, this.costAt(key), outcome);
  }

  /** Allocates in a full pool. It tries moves, then removes expired values, then clears one window by evictions, and last evicts by the policy. */
  private makeRoomFor({ key, cost, length, kind }: Item): IoBuffer | undefined {
    const { evictor, fit, mover } = this;
    const { store, lookup } = this.table;
    const chunkBytes = unitsOf(cost) * UNIT_BYTES;
    const allocate = (): IoBuffer | undefined => coreOf(store.owner as object).tryAllocate(length);
    const isOthers = ({ entry }: Seen): boolean => !lookup.keys.equals(entry, lookup.keys.pack(key));
    let buffer: IoBuffer | undefined;
    let [rounds, roomRounds] = [0, 0];
    const shortOf = (): Total.Units | undefined => {
      if (buffer === undefined && rounds++ > 0) buffer = allocate();
      // A pin or the old value that is in the way may have expired.
      while (buffer === undefined && !fit.inPool(cost, this.costAt(key)))
        if (!fit.inPoolAlone(unitsOf(cost)) || !evictor.dropExpired(NEVER)) return undefined;
      // Windows are tried only in rounds 1, 2, 4 and so on, since a subclass or another thread may be refusing or taking the room.
      if (
        buffer === undefined &&
        mover.mayMakeRoom(chunkBytes) &&
        Number.isInteger(Math.log2(++roomRounds))
      ) {
        if (mover.makeRoom(chunkBytes) || evictor.dropExpired() || mover.makeRoom(chunkBytes, isOthers))
          buffer = allocate();
      }
      return buffer === undefined ? Total.Units : undefined;
    };
    if (!store.exceeds(length)) evictor.evictWhile(shortOf, key);
    if (buffer !== undefined) return buffer;
    evictor.keepLimits(key);
    return kind === Kind.Pinned ? undefined : void fit.warnOfPool(cost, this.costAt(key));
  }

  private costAt(key: string): Cost {
    const { lookup, entries } = this.table;
    return lookup.find(lookup.keys.pack(key), (entry) => entries.costOf(entry));
  }

  /** An override of the pool's `allocate` may have given more than was asked for, or another's buffer. */
  private chunkBytesOf(buffer: IoBuffer): number {
    const { store } = this.table;
    if (buffer._lease.recycler.store === store) return store.sizeOf(buffer._chunk);
    throw failure(
      'ERR_BAD_ALLOCATOR',
      `${store.label} gave a cache another allocator's buffer. A cache's values must be in its pool.`,
    );
  }
}

function warnOfNoFlip(): void {
  warnOnce(
    'SLABPOOL_EMPTY_VALUE',
    'a cache was given a buffer with nothing remaining and a position past 0, so it stores an empty value. ' +
      'Call flip() after writing to a buffer, or rewind() after reading it.',
  );
}
