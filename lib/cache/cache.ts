import { inspect } from 'node:util';
import { CachedAllocator } from '../../allocators/cached/index.js';
import { MAX_POOL_BYTES } from '../../allocators/cached/pool/geometry.js';
import { type Allocator, allocatorOrDefault, checkName } from '../allocation/allocator.js';
import { coreOf, poolOf } from '../allocation/core.js';
import { type CopySource, copyInto, lengthOf } from '../buffer/copy-source.js';
import { IoBuffer } from '../buffer/io-buffer.js';
import { checkBoolean, checkDuration, checkInteger, checkOptions, MAX_SIZE } from '../checks.js';
import { failure, formatBytes, hasCode, outOfRange, quote } from '../errors.js';
import { warnOfMisspeltOptions } from '../option-names.js';
import { Attachments } from '../ownership/attachments.js';
import { afterRecovery } from '../ownership/recovery.js';
import type { Store } from '../ownership/store.js';
import { now } from '../runtime/clock.js';
import { uncloneable } from '../runtime/uncloneable.js';
import { Clock } from './clock.js';
import { Total } from './journal.js';
import { CacheLayout, MAX_ENTRIES, MAX_KEY_LENGTH, UNIT_BYTES } from './layout.js';
import { refusalOf, warnOfFullPool } from './refusal.js';
import { CacheTable, Count, type Item, Outcome } from './table.js';

declare const opaque: unique symbol;

/** A cache, on its way to any thread. It survives structured clone, and works any number of times. */
export interface CacheHandle {
  readonly [opaque]: 'cache';
}

/** Options of `SharedCache`. */
export interface SharedCacheOptions {
  /** The most that its values may take, each counted as its whole chunk: 64 bytes to 64 GiB. */
  maxBytes: number;
  /** At most 1,048,576. By default one for each KiB of `maxBytes`, or 1,024 if that is more. */
  maxEntries?: number;
  /** How long an entry that is not pinned lasts, unless its `set` says otherwise. For ever by default. */
  ttlMs?: number;
  /** The `CachedAllocator` that holds its values. By default it makes one of its own. */
  allocator?: Allocator;
  /** Shown in errors and metrics. At most 1,024 characters. */
  name?: string;
}

/** Options of a cache's `set`. */
export interface CacheSetOptions {
  /** How long the entry lasts. */
  ttlMs?: number;
  /** Whether the entry is safe from eviction, and from the cache's own `ttlMs`. */
  pin?: boolean;
  /** Gives one of a buffer's references away, unless the call throws. One of the cache's pool is then not copied. */
  transfer?: boolean;
}

/** A cache's figures, for all threads. */
export interface CacheStats {
  /** This and `bytes` count expired entries until they are removed. */
  entries: number;
  bytes: number;
  hits: number;
  misses: number;
  evictions: number;
}

const OPTION_NAMES = ['maxBytes', 'maxEntries', 'ttlMs', 'allocator', 'name'];
const SET_OPTION_NAMES = ['ttlMs', 'pin', 'transfer'];
/** What other caches call these options. */
const SYNONYMS = new Map([
  ['ttl', 'ttlMs'],
  ['max', 'maxEntries'],
  ['maxSize', 'maxBytes'],
  ['pinned', 'pin'],
]);
const FOR_EVER = Number.POSITIVE_INFINITY;

const caches = new Attachments<SharedCache>(
  'cache',
  'slabpoolCache',
  (store, memory) => new SharedCache(undefined, new CacheTable(store, new CacheLayout(memory))),
);

afterRecovery(() => {
  for (const { _table: table } of caches.values()) {
    table.settleAbandoned();
    table.finishDestroying();
  }
});

/**
 * Buffers by key, in one copy, for every thread. Any thread reads and writes it with no message and no wait,
 * whichever threads die.
 */
export class SharedCache {
  readonly #table: CacheTable;
  readonly #clock: Clock;
  /** @internal With private fields alone, a cache would clone silently to `{}`. */
  readonly _uncloneable = uncloneable();

  constructor(options: SharedCacheOptions);
  /** @internal */
  constructor(options: undefined, attached: CacheTable);
  constructor(options?: SharedCacheOptions, attached?: unknown) {
    this.#table = attached instanceof CacheTable ? attached : createTable(options);
    this.#clock = new Clock(this.#table);
  }

  /** The cache behind a handle from `share()`, as this thread sees it. */
  static attach(handle: CacheHandle): SharedCache {
    return caches.attach(handle);
  }

  /** Its pool, as this thread sees it. */
  get allocator(): Allocator {
    return this.#table.store.owner as Allocator;
  }

  /** The name in errors and metrics. */
  get name(): string {
    return this.#table.layout.name;
  }

  /** How many entries it has, with any that have expired and are yet to be removed. */
  get size(): number {
    return this.stats().entries;
  }

  /** @internal */
  get _table(): CacheTable {
    return this.#table;
  }

  /** A handle for `SharedCache.attach` on any thread. */
  share(): CacheHandle {
    return caches.handleOf(this, this.#table.store, this.#table.layout) as CacheHandle;
  }

  /** A read-only buffer for the caller to release. It stays as it is, whatever becomes of the entry. */
  get(key: string): IoBuffer | undefined {
    return this.#open().get(checkKey(key));
  }

  has(key: string): boolean {
    return this.#open().lookup.has(checkKey(key));
  }

  /**
   * Stores a copy of the value, or with no copy a buffer of the cache's pool that is read-only or transferred. If it
   * cannot fit, the key is left absent and the result is false; or, if either entry is pinned, it throws.
   */
  set(key: string, value: CopySource, options?: CacheSetOptions): boolean {
    const { ttlMs, pin = false, transfer = false } = checkOptions(options);
    if (options !== undefined) warnOfMisspeltOptions("a cache's set", options, SET_OPTION_NAMES, SYNONYMS);
    const { store, lookup, layout } = this.#open();
    const hash = lookup.keys.hashOf(checkKey(key));
    const lifeMs = ttlMs === undefined ? (pin ? FOR_EVER : layout.ttlMs) : checkDuration('ttlMs', ttlMs);
    const isGiven = checkBoolean('transfer', transfer) && value instanceof IoBuffer;
    const isKept =
      value instanceof IoBuffer && (value.isReadOnly || isGiven) && value._lease.recycler.store === store;
    const length = isKept ? 0 : lengthOf('the value', value);
    const units = isKept ? unitsOf(value, store) : (store.classSizeOf(length) / UNIT_BYTES) | 0;
    const cost = checkBoolean('pin', pin) ? -units : units;
    const item: Item = { key, hash, cost, expiresAt: lifeMs === FOR_EVER ? lifeMs : now() + lifeMs };
    const outcome = isKept
      ? this.#put(item, this.#mayFit(item) ? value : undefined, false)
      : this.#putCopy(item, value, length);
    if (outcome === Outcome.Refused) throw refusalOf(this.#table, item.cost);
    if (isGiven) value._dispose();
    return outcome === Outcome.Stored;
  }

  /** Returns whether the key was there. */
  delete(key: string): boolean {
    const wasPresent = this.#open().delete(checkKey(key));
    this.#clock.keepBounds();
    return wasPresent;
  }

  clear(): void {
    this.#open().clear();
    this.#clock.keepBounds();
  }

  /** Each key that is there throughout, once, in no particular order. Keys that come or go may be left out. */
  keys(): IterableIterator<string> {
    return this.#open().lookup.allKeys();
  }

  stats(): CacheStats {
    const table = this.#open();
    table.settleAbandoned();
    return {
      entries: Math.max(table.journal.total(Total.Entries), 0),
      bytes: Math.max(table.journal.total(Total.Units), 0) * UNIT_BYTES,
      hits: table.countOf(Count.Hits),
      misses: table.countOf(Count.Misses),
      evictions: table.countOf(Count.Evictions),
    };
  }

  /** Releases every entry. Later reads and writes, on every thread, fail with `ERR_DISPOSED`. */
  destroy(): void {
    this.#table.destroy();
  }

  [Symbol.dispose](): void {
    this.destroy();
  }

  /** @internal */
  [inspect.custom](): string {
    const stats = this.#table.isDestroyed ? undefined : this.stats();
    const state = stats
      ? `${stats.entries} entries, ${formatBytes(stats.bytes)} of ${formatBytes(this.#table.layout.maxBytes)}`
      : 'destroyed';
    return `SharedCache ${quote(this.name)} { ${state} }`;
  }

  #open(): CacheTable {
    this.#table.checkNotDestroyed();
    return this.#table;
  }

  #mayFit(item: Item): boolean {
    const table = this.#table;
    if (table.fitsBesidePins(item)) return true;
    table.settleAbandoned();
    if (!table.hasTimedPins || Math.abs(item.cost) > table.maxUnits) return false;
    this.#clock.evictExpired();
    return table.fitsBesidePins(item);
  }

  #putCopy(item: Item, source: CopySource, length: number): Outcome {
    const { store } = this.#table;
    const copy = !store.exceeds(length) && this.#mayFit(item) ? this.#allocate(item, length) : undefined;
    try {
      if (copy === undefined) return this.#put(item, undefined, false);
      // An override of the pool's `allocate` may have given more than was asked for.
      const cost = Math.sign(item.cost) * unitsOf(copyInto(copy, source, length), store);
      return this.#put(cost === item.cost ? item : { ...item, cost }, copy, copy._isLastOfLease);
    } finally {
      copy?._dispose();
    }
  }

  /** Evicts until the pool has room. */
  #allocate(item: Item, length: number): IoBuffer | undefined {
    const table = this.#table;
    const core = coreOf(this.allocator);
    try {
      do {
        const copy = core.tryAllocate(length, false, false);
        if (copy !== undefined) return copy;
      } while (table.mayMakeRoomFor(item.cost) && this.#clock.evictOne(this.#isEntryOf(item)));
      if (item.cost > 0) warnOfFullPool(table, length);
    } catch (error) {
      // A refusal by `checkFailures` must end as a full pool's would.
      if (!hasCode(error, 'ERR_POOL_EXHAUSTED')) throw error;
    }
    return undefined;
  }

  #put(item: Item, value: IoBuffer | undefined, isSpent: boolean): Outcome {
    const table = this.#table;
    const outcome = table.put(item, value, isSpent);
    table.checkNotDestroyed();
    this.#clock.keepBounds(this.#isEntryOf(item));
    return outcome;
  }

  /** Eviction spares the key's own entry, since a set that succeeds must not leave it absent for a moment. */
  #isEntryOf({ key }: Item): (entry: number) => boolean {
    return (entry) => this.#table.lookup.keys.equals(entry, key);
  }
}

function unitsOf(buffer: IoBuffer, store: Store): number {
  if (buffer._lease.recycler.store === store)
    return (store.sizeOf(buffer._ownLease().chunk) / UNIT_BYTES) | 0;
  throw failure(
    'ERR_BAD_ALLOCATOR',
    `${store.label} gave a cache another allocator's buffer. A cache's values must be in its pool.`,
  );
}

function checkKey(key: unknown): string {
  if (typeof key === 'string' && key.length <= MAX_KEY_LENGTH) return key;
  if (typeof key !== 'string') throw outOfRange('key', 'a string', key);
  throw outOfRange('the length of a key', `at most ${MAX_KEY_LENGTH} UTF-16 units`, key.length);
}

function createTable(options: SharedCacheOptions | undefined): CacheTable {
  const { maxBytes: given, maxEntries, ttlMs = FOR_EVER, allocator, name } = checkOptions(options);
  warnOfMisspeltOptions('SharedCache', options, OPTION_NAMES, SYNONYMS);
  const maxBytes = checkInteger('maxBytes', given, UNIT_BYTES, MAX_POOL_BYTES);
  const bounds = {
    maxBytes,
    maxEntries:
      maxEntries === undefined
        ? Math.min(Math.max(Math.floor(maxBytes / 1024), 1024), MAX_ENTRIES)
        : checkInteger('maxEntries', maxEntries, 1, MAX_ENTRIES),
    ttlMs: checkDuration('ttlMs', ttlMs),
  };
  checkName(name);
  const pool =
    allocator === undefined ? new CachedAllocator({ name, maxBytes: poolBytesFor(maxBytes) }) : allocator;
  const store = poolOf(allocatorOrDefault(pool), 'cache');
  return new CacheTable(store, CacheLayout.create(store.ledger, name, bounds));
}

/** Room for gaps, for values that are still being read, and for the largest value wherever the one it replaces lies. */
function poolBytesFor(maxBytes: number): number {
  return Math.min(
    Math.ceil(1.25 * maxBytes) + 2 * Math.min(maxBytes, MAX_SIZE) + 32 * 2 ** 20,
    MAX_POOL_BYTES,
  );
}
