import { inspect } from 'node:util';
import { CachedAllocator } from '../../allocators/cached/index.js';
import { MAX_POOL_BYTES } from '../../allocators/cached/pool/geometry.js';
import { type Allocator, allocatorOrDefault, checkName } from '../allocation/allocator.js';
import { poolOf } from '../allocation/core.js';
import type { CopySource } from '../buffer/copy-source.js';
import { IoBuffer } from '../buffer/io-buffer.js';
import { checkBoolean, checkDuration, checkInteger, checkOptions, MAX_SIZE } from '../checks.js';
import { formatBytes, outOfRange, quote } from '../errors.js';
import { warnOfMisspeltOptions } from '../option-names.js';
import { Attachments } from '../ownership/attachments.js';
import { afterRecovery } from '../ownership/recovery.js';
import { now } from '../runtime/clock.js';
import { uncloneable } from '../runtime/uncloneable.js';
import { Kind, Total, UNIT_BYTES } from './cost.js';
import { CacheLayout, MAX_ENTRIES, MAX_KEY_LENGTH } from './layout.js';
import { CacheTable, Count } from './table.js';
import { Writer } from './writer.js';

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
  readonly #writer: Writer;
  /** @internal With private fields alone, a cache would clone silently to `{}`. */
  readonly _uncloneable = uncloneable();

  constructor(options: SharedCacheOptions);
  /** @internal */
  constructor(options: undefined, attached: CacheTable);
  constructor(options?: SharedCacheOptions, attached?: unknown) {
    this.#table = attached instanceof CacheTable ? attached : createTable(options);
    this.#writer = new Writer(this.#table);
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
    const { lookup, entries } = this.#open();
    return lookup.find(lookup.keys.pack(checkKey(key)), (entry) => entries.isPresent(entry));
  }

  /**
   * Stores a copy of the value, or with no copy a buffer of the cache's pool that is read-only or transferred. If it
   * cannot fit, the key is left absent and the result is false; or, if either entry is pinned, it throws.
   */
  set(key: string, value: CopySource, options?: CacheSetOptions): boolean {
    const { ttlMs, pin = false, transfer = false } = checkOptions(options);
    if (options !== undefined) warnOfMisspeltOptions("a cache's set", options, SET_OPTION_NAMES, SYNONYMS);
    const { layout } = this.#open();
    checkKey(key);
    const lifeMs = ttlMs === undefined ? (pin ? FOR_EVER : layout.ttlMs) : checkDuration('ttlMs', ttlMs);
    const isGiven = checkBoolean('transfer', transfer) && value instanceof IoBuffer;
    const kind = checkBoolean('pin', pin) ? Kind.Pinned : Kind.Resident;
    const isStored = this.#writer.set(
      key,
      value,
      { kind, expiresAt: lifeMs === FOR_EVER ? lifeMs : now() + lifeMs },
      isGiven,
    );
    if (isGiven) value._dispose();
    return isStored;
  }

  /** Returns whether the key was there. */
  delete(key: string): boolean {
    this.#open();
    return this.#writer.delete(checkKey(key));
  }

  clear(): void {
    this.#open();
    this.#writer.clear();
  }

  /** Each key that is there throughout, once, in no particular order. Keys that come or go may be left out. */
  keys(): IterableIterator<string> {
    const { lookup, entries } = this.#open();
    return lookup.allKeys((entry) => entries.isPresent(entry));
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
  const limits = {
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
  return new CacheTable(store, CacheLayout.create(store.ledger, name, limits));
}

/** Room for gaps, for values that are still being read, and for the largest value wherever the one it replaces lies. */
function poolBytesFor(maxBytes: number): number {
  return Math.min(
    Math.ceil(1.25 * maxBytes) + 2 * Math.min(maxBytes, MAX_SIZE) + 32 * 2 ** 20,
    MAX_POOL_BYTES,
  );
}
