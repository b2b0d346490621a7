/** What users pass to a cache, and its checks. */
import type { Allocator } from '../allocation/allocator.js';
import { checkBoolean, checkDuration, checkOptions } from '../checks.js';
import { outOfRange } from '../errors.js';
import { warnOfMisspeltOptions } from '../option-names.js';
import { now } from '../runtime/clock.js';
import { Kind } from './table/cost.js';
import { NEVER } from './table/expiries.js';
import { MAX_KEY_LENGTH } from './table/layout.js';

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

/** Options of a cache's `update` and `increment`. */
export interface CacheEntryOptions {
  /** How long the entry lasts. */
  ttlMs?: number;
  /** Whether the entry is safe from eviction, and from the cache's own `ttlMs`. */
  pin?: boolean;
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

/** Options of a cache's `fetch`. */
export interface CacheFetchOptions extends CacheEntryOptions {
  /** The first call to find that the entry has less than this left loads it again. None does by default. */
  refreshAheadMs?: number;
  /** Once the latest load has run this long, a call that waits for it loads too. 10,000 by default. */
  takeOverMs?: number;
  /** Rejects this call with an `AbortError`. A load that it has begun goes on, and is stored. */
  signal?: AbortSignal;
}

/** How an entry is kept. */
export interface Terms {
  readonly kind: Kind;
  readonly expiresAt: number;
}

/** The expiry of a value that is not to be kept at all. */
export const AT_ONCE = 0;

const NAMES = {
  SharedCache: ['maxBytes', 'maxEntries', 'ttlMs', 'allocator', 'name'],
  set: ['ttlMs', 'pin', 'transfer'],
  update: ['ttlMs', 'pin'],
  increment: ['ttlMs', 'pin'],
  fetch: ['ttlMs', 'pin', 'refreshAheadMs', 'takeOverMs', 'signal'],
};
/** What other caches call these options. */
const SYNONYMS = new Map([
  ['ttl', 'ttlMs'],
  ['max', 'maxEntries'],
  ['maxSize', 'maxBytes'],
  ['pinned', 'pin'],
]);

export function optionsOf<Options extends object>(
  call: keyof typeof NAMES,
  options: Options | undefined,
): Partial<Options> {
  if (options !== undefined)
    warnOfMisspeltOptions(
      call === 'SharedCache' ? call : `a cache's ${call}`,
      options,
      NAMES[call],
      SYNONYMS,
    );
  return checkOptions(options);
}

export function checkEntryOptions({ ttlMs, pin }: CacheEntryOptions): CacheEntryOptions {
  return {
    ttlMs: ttlMs === undefined ? ttlMs : checkDuration('ttlMs', ttlMs),
    pin: pin === undefined ? pin : checkBoolean('pin', pin),
  };
}

/** How long an entry lasts, in a cache whose own `ttlMs` is `usualMs`. */
export function lifeOf({ ttlMs, pin }: CacheEntryOptions, usualMs: number): number {
  return ttlMs ?? (pin ? NEVER : usualMs);
}

export function termsOf(options: CacheEntryOptions, usualMs: number): Terms {
  const lifeMs = lifeOf(options, usualMs);
  const expiresAt = lifeMs === NEVER || lifeMs === AT_ONCE ? lifeMs : now() + lifeMs;
  return { kind: options.pin ? Kind.Pinned : Kind.Resident, expiresAt };
}

export function checkKey(key: unknown): string {
  if (typeof key === 'string' && key.length <= MAX_KEY_LENGTH) return key;
  if (typeof key !== 'string') throw outOfRange('key', 'a string', key);
  throw outOfRange('the length of a key', `at most ${MAX_KEY_LENGTH} UTF-16 units`, key.length);
}
