import { SharedCache } from 'slabpool';
import { auditCache } from '../../build/scripts/audit/index.js';
import { checked, cleanups, MIB } from '../support/allocators.js';

export const EXHAUSTED = 'ERR_POOL_EXHAUSTED';
export const PIN = { pin: true };

/** A cache that is destroyed when the test ends, after which nothing may be live. */
export function open(options) {
  const cache = new SharedCache({ maxBytes: MIB, ...options });
  checked(cache.allocator);
  cleanups.push(() => [auditCache(cache._table), cache.destroy()]);
  return cache;
}

export function textAt(cache, key) {
  const buffer = cache.get(key);
  const text = buffer?.getText();
  buffer?.release();
  return text;
}

export const keysOf = (cache) => [...cache.keys()].sort();
