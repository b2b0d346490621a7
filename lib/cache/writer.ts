import { coreOf } from '../allocation/core.js';
import { unlessFull } from '../allocation/refusal.js';
import { type CopySource, copyInto, lengthOf } from '../buffer/copy-source.js';
import { IoBuffer } from '../buffer/io-buffer.js';
import { failure } from '../errors.js';
import { type Cost, costOf, Kind, kindOf, NO_COST } from './cost.js';
import { Evictor } from './evictor.js';
import { Fit } from './fit.js';
import { type CacheTable, type Decide, Decision, type Draft } from './table.js';

/** How an entry is kept. */
export interface Terms {
  readonly kind: Kind;
  readonly expiresAt: number;
}

/** Stores values and removes keys. */
export class Writer {
  private readonly fit: Fit;
  private readonly evictor: Evictor;

  constructor(private readonly table: CacheTable) {
    this.fit = new Fit(table);
    this.evictor = new Evictor(table, this.fit);
  }

  /** With `isGiven`, a buffer of the pool needs no copy even if it is writable. */
  set(key: string, source: CopySource, terms: Terms, isGiven: boolean): boolean {
    const { store, entries } = this.table;
    const isKept =
      source instanceof IoBuffer && (source.isReadOnly || isGiven) && source._lease.recycler.store === store;
    const length = isKept ? 0 : lengthOf('the value', source);
    const cost = costOf(terms.kind, isKept ? this.chunkBytesOf(source) : store.classSizeOf(length));
    const copy = isKept || !this.mayFit(key, cost) ? undefined : this.allocate(key, cost, length);
    try {
      if (copy !== undefined && this.put(key, copyInto(copy, source, length), terms, copy._isLastOfLease))
        return true;
      if (isKept && this.mayFit(key, cost) && this.put(key, source, terms, false)) return true;
    } finally {
      copy?._dispose();
    }
    // The old value is out of date, so it goes, unless a pin says that the key must have one.
    let isRefused = terms.kind === Kind.Pinned;
    if (!isRefused) {
      this.write(key, (old) => {
        isRefused = entries.isPinned(old);
        return isRefused ? Decision.Keep : Decision.Remove;
      });
    }
    if (isRefused) throw this.fit.refusalOf(cost, this.costAt(key));
    return false;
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
    this.table.settleAbandoned();
    for (const key of this.table.lookup.allKeys(() => true)) this.delete(key);
    this.evictor.keepLimits();
  }

  private put(key: string, value: IoBuffer, { kind, expiresAt }: Terms, endsLease: boolean): boolean {
    const cost = costOf(kind, this.chunkBytesOf(value));
    const decide = (old: number): Decision =>
      this.fit.besidePins(cost, this.table.entries.costOf(old)) ? Decision.Replace : Decision.Keep;
    return this.write(key, decide, { cost, expiresAt, value, endsLease }) === Decision.Replace;
  }

  private write(key: string, decide: Decide, draft?: Draft): Decision {
    const { table } = this;
    const done = table.write(table.lookup.keys.pack(key), decide, draft);
    table.checkNotDestroyed();
    this.evictor.keepLimits(key);
    return done;
  }

  /** Is asked before anything is copied or evicted. A dead writer's pin, or an expired one, may be all that is in the way. */
  private mayFit(key: string, cost: Cost): boolean {
    if (this.fit.besidePins(cost, NO_COST)) return true;
    this.table.settleAbandoned();
    const fits = (): boolean => this.fit.besidePins(cost, this.costAt(key));
    return fits() || (this.evictor.evictExpired() && fits());
  }

  /** Evicts until the pool has room. */
  private allocate(key: string, cost: Cost, length: number): IoBuffer | undefined {
    const { evictor, fit } = this;
    const { store } = this.table;
    let copy: IoBuffer | undefined;
    const isNeeded = (): boolean => {
      copy ??= coreOf(store.owner as object).tryAllocate(length);
      return copy === undefined && (fit.inPool(cost, this.costAt(key)) || evictor.evictExpired());
    };
    // A refusal by `checkFailures` is thrown, and ends the tries at once.
    if (store.exceeds(length) || unlessFull(() => evictor.evictWhile(isNeeded, key)) === undefined)
      return undefined;
    if (copy === undefined && kindOf(cost) !== Kind.Pinned) fit.warnOfFullPool(length);
    return copy;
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
