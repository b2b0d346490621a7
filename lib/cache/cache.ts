import { inspect } from 'node:util';
import { CachedAllocator } from '../../allocators/cached/index.js';
import { MAX_POOL_BYTES } from '../../allocators/cached/pool/geometry.js';
import type { SlabStore } from '../../allocators/cached/slab-store.js';
import { type Allocator, allocatorOrDefault, checkName } from '../allocation/allocator.js';
import { poolOf } from '../allocation/core.js';
import type { CopySource } from '../buffer/copy-source.js';
import { IoBuffer } from '../buffer/io-buffer.js';
import {
  checkBoolean,
  checkDuration,
  checkFunction,
  checkInteger,
  checkSignal,
  checkString,
  MAX_SIZE,
} from '../checks.js';
import { formatBytes, quote } from '../errors.js';
import { Attachments } from '../ownership/attachments.js';
import { afterRecovery } from '../ownership/recovery.js';
import { now } from '../runtime/clock.js';
import { uncloneable } from '../runtime/uncloneable.js';
import {
  type CacheEntryOptions,
  type CacheFetchOptions,
  type CacheSetOptions,
  checkEntryOptions,
  checkKey,
  optionsOf,
  type SharedCacheOptions,
  termsOf,
} from './options.js';
import { CacheParts } from './parts.js';
import { AS_BYTES, AS_TEXT } from './reader.js';
import { Kind, kindOf, Total, UNIT_BYTES } from './table/cost.js';
import { NEVER } from './table/expiries.js';
import { CacheLayout, MAX_ENTRIES } from './table/layout.js';
import { CacheTable, Count } from './table/table.js';

declare const opaque: unique symbol;

/** A cache, on its way to any thread. It survives structured clone, and works any number of times. */
export interface CacheHandle {
  readonly [opaque]: 'cache';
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

const TAKE_OVER_MS = 10_000;

const caches = new Attachments<SharedCache>(
  'cache',
  'slabpoolCache',
  (store, memory) => new SharedCache(undefined, new CacheTable(store as SlabStore, new CacheLayout(memory))),
);

afterRecovery(() => {
  for (const { _table: table } of caches.values()) {
    table.settleAbandoned();
    table.finishDestroying();
    table.entries.expiries.refreshAll(table.entries.extent);
  }
});

/**
 * Buffers by key, in one copy, for every thread. Any thread reads and writes it with no message and no wait,
 * whichever threads die.
 */
export class SharedCache {
  readonly #table: CacheTable;
  readonly #parts: CacheParts;
  /** @internal With private fields alone, a cache would clone silently to `{}`. */
  readonly _uncloneable = uncloneable();

  constructor(options: SharedCacheOptions);
  /** @internal */
  constructor(options: undefined, attached: CacheTable);
  constructor(options?: SharedCacheOptions, attached?: unknown) {
    this.#table = attached instanceof CacheTable ? attached : createTable(options);
    this.#parts = new CacheParts(this.#table);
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

  /** @internal */
  get _cacheParts(): CacheParts {
    return this.#parts;
  }

  /** A handle for `SharedCache.attach` on any thread. */
  share(): CacheHandle {
    return caches.handleOf(this, this.#table.store, this.#table.layout) as CacheHandle;
  }

  /** A read-only buffer for the caller to release. It stays as it is, whatever becomes of the entry. */
  get(key: string): IoBuffer | undefined {
    return this.#open().reader.get(checkKey(key));
  }

  /** The value as UTF-8 text. It counts as a `get`, and leaves nothing to release. */
  getText(key: string): string | undefined {
    return this.#open().reader.decode(checkKey(key), AS_TEXT);
  }

  /** A private copy of the value. It counts as a `get`, and leaves nothing to release. */
  getBytes(key: string): Buffer | undefined {
    return this.#open().reader.decode(checkKey(key), AS_BYTES);
  }

  /**
   * What `get` would give. On a miss, one call in the whole process runs `load` and stores what it returns, and the others
   * wait for that. `load` may change the `ttlMs` and `pin` that it is given. A write to the key wins over an earlier load.
   */
  async fetch(
    key: string,
    load: (entry: {
      readonly key: string;
      ttlMs: number;
      pin: boolean;
    }) => CopySource | undefined | PromiseLike<CopySource | undefined>,
    options?: CacheFetchOptions,
  ): Promise<IoBuffer | undefined> {
    const given = optionsOf('fetch', options);
    const { refreshAheadMs = 0, takeOverMs = TAKE_OVER_MS, signal } = given;
    return this.#open().loader.fetch({
      key: checkString('key', key),
      load: checkFunction('load', load),
      options: checkEntryOptions(given),
      refreshAheadMs: checkDuration('refreshAheadMs', refreshAheadMs),
      takeOverMs: checkDuration('takeOverMs', takeOverMs),
      signal: checkSignal(signal),
    });
  }

  has(key: string): boolean {
    return this.#open().reader.look(checkKey(key))?.bounds !== undefined;
  }

  /** The value's length, the time that it has left, and its pin. It counts as no read, and can be the options of a `set`. */
  info(key: string): { bytes: number; ttlMs: number; pin: boolean } | undefined {
    const seen = this.#open().reader.look(checkKey(key));
    if (seen?.bounds === undefined) return undefined;
    return {
      bytes: seen.bounds.limit,
      ttlMs: Math.max(seen.expiresAt - now(), 0),
      pin: kindOf(seen.cost) === Kind.Pinned,
    };
  }

  /**
   * Stores a copy of the value, or with no copy a buffer of the cache's pool that is read-only or transferred. If it
   * cannot fit, the key is left absent and the result is false; or, if either entry is pinned, it throws.
   */
  set(key: string, value: CopySource, options?: CacheSetOptions): boolean {
    const given = optionsOf('set', options);
    const { transfer = false } = given;
    const { writer } = this.#open();
    const terms = termsOf(checkEntryOptions(given), this.#table.layout.ttlMs);
    const isGiven = checkBoolean('transfer', transfer) && value instanceof IoBuffer;
    const isStored = writer.set(writer.itemOf(checkKey(key), value, terms, isGiven));
    if (isGiven) value._dispose();
    return isStored;
  }

  /**
   * Changes a key in one step, and returns whether it did. `change` is lent the value, and returns the new one, `null` to
   * delete the key, or `undefined` to leave it. It is called again if another write comes between.
   */
  update(
    key: string,
    change: (value: IoBuffer | undefined) => CopySource | null | undefined,
    options?: CacheEntryOptions,
  ): boolean {
    const checked = checkEntryOptions(optionsOf('update', options));
    return this.#open().changes.update(checkKey(key), checkFunction('change', change), checked);
  }

  /** Adds to a value that is an integer in decimal text, or absent, and returns the sum. The options apply only to a new key. */
  increment(key: string, by = 1, options?: CacheEntryOptions): number {
    const checked = checkEntryOptions(optionsOf('increment', options));
    return this.#open().changes.increment(
      checkKey(key),
      checkInteger('by', by, Number.MIN_SAFE_INTEGER),
      checked,
    );
  }

  /** Gives a key a new expiry, by default as from `set`, and returns whether it was there. */
  touch(key: string, ttlMs?: number): boolean {
    return this.#open().changes.touch(checkKey(key), checkEntryOptions({ ttlMs }).ttlMs);
  }

  /** Returns whether the key was there. */
  delete(key: string): boolean {
    return this.#open().writer.delete(checkKey(key));
  }

  clear(): void {
    this.#open().writer.clear();
  }

  /** Each key that is there throughout, once, in no particular order. Keys that come or go may be left out. */
  keys(): IterableIterator<string> {
    return this.#open().reader.keys();
  }

  stats(): CacheStats {
    const { table } = this.#open();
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

  #open(): CacheParts {
    this.#table.checkNotDestroyed();
    return this.#parts;
  }
}

function createTable(options: SharedCacheOptions | undefined): CacheTable {
  const { maxBytes: given, maxEntries, ttlMs = NEVER, allocator, name } = optionsOf('SharedCache', options);
  const maxBytes = checkInteger('maxBytes', given, UNIT_BYTES, MAX_POOL_BYTES);
  const limits = {
    maxBytes,
    maxEntries:
      maxEntries === undefined
        ? Math.min(Math.max(Math.floor(maxBytes / 1024), 1024), MAX_ENTRIES)
        : checkInteger('maxEntries', maxEntries, 1, MAX_ENTRIES),
    ttlMs: checkDuration('ttlMs', ttlMs),
    hasDefaultEntries: maxEntries === undefined,
  };
  checkName(name);
  const pool =
    allocator === undefined ? new CachedAllocator({ name, maxBytes: poolBytesFor(maxBytes) }) : allocator;
  const store = poolOf(allocatorOrDefault(pool), 'cache') as SlabStore;
  return new CacheTable(store, CacheLayout.create(store.ledger, name, limits));
}

/** Room for gaps, for values that are still being read, and for the largest value wherever the one it replaces lies. */
function poolBytesFor(maxBytes: number): number {
  return Math.min(
    Math.ceil(1.25 * maxBytes) + 2 * Math.min(maxBytes, MAX_SIZE) + 32 * 2 ** 20,
    MAX_POOL_BYTES,
  );
}
