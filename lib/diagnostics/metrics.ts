/** The one list of metrics, which Prometheus and OpenTelemetry each spell in their own way. */
import type { Allocator } from '../allocation/allocator.js';
import { coreOf } from '../allocation/core.js';
import { type CacheStats, SharedCache } from '../cache/cache.js';
import { hasCode, outOfRange } from '../errors.js';
import type { Stats } from '../stats/counting/stats.js';
import { Labels } from './labels.js';

/** What the metrics and the dashboard report on. A cache brings its pool with it. */
export type Observed = Allocator | SharedCache;

export interface Metric {
  /** The kind of thing that it measures, which is also the name of its label. */
  of: 'allocator' | 'cache';
  stat: string;
  name: string;
  type: 'gauge' | 'counter';
  help: string;
}

function metricsOf<Figures>(
  of: Metric['of'],
  type: Metric['type'],
  helps: { [Stat in keyof Figures]?: string },
): Metric[] {
  return Object.entries<string | undefined>(helps).map(([stat, help = '']) => {
    const name = `${of === 'cache' ? 'cache_' : ''}${stat.replace(/[A-Z]/g, '_$&').toLowerCase()}`;
    return { of, stat, name, type, help };
  });
}

export const METRICS: readonly Metric[] = [
  ...metricsOf<Stats>('allocator', 'gauge', {
    liveBuffers: 'Allocations not yet returned.',
    liveBytes: 'Bytes of live buffers, rounded up to size classes.',
    handlesInFlight: 'Handles neither received nor revoked.',
    slabBytes: 'Bytes in slabs, live or free.',
    peakSlabBytes: 'The most bytes that have been in slabs.',
    freeBytes: 'Bytes in slabs that no buffer uses.',
    unusedBytes: 'Bytes of the pool outside any slab.',
    maxBytes: 'The size of the pool, or 0 if it has none.',
    residentBytes: 'Bytes of the pool that may be resident.',
    threads: 'Threads that know the allocator.',
  }),
  ...metricsOf<Stats>('allocator', 'counter', {
    allocations: 'Buffers allocated.',
    reuses: 'Allocations served by a slab that already existed.',
    waits: 'Allocations that had to wait.',
    refusals: 'Allocations refused for lack of room.',
    reclaimed: 'Holds dropped because their thread had exited.',
    unrecorded: 'Allocations that the live figures leave out.',
    purgedBytes: 'Bytes given back to the system.',
  }),
  ...metricsOf<CacheStats>('cache', 'gauge', {
    entries: 'Entries in the cache.',
    bytes: "Bytes of the cache's values, each counted as its whole chunk.",
  }),
  ...metricsOf<CacheStats>('cache', 'counter', {
    hits: 'Reads that found their key.',
    misses: 'Reads that did not find their key.',
    evictions: 'Entries removed to make room.',
  }),
];

/** The allocators and the caches in a list. */
export function sortOut(observed: readonly Observed[]): { allocators: Allocator[]; caches: SharedCache[] } {
  if (!Array.isArray(observed)) throw outOfRange('allocators', 'an array', observed);
  const allocators: Allocator[] = observed.filter((it) => !(it instanceof SharedCache));
  for (const allocator of allocators) {
    if (typeof allocator?.snapshot !== 'function')
      throw outOfRange('each of allocators', 'an Allocator or a SharedCache', allocator);
  }
  const caches = [...new Set<SharedCache>(observed.filter((it) => it instanceof SharedCache))];
  for (const { allocator } of caches) if (!allocators.includes(allocator)) allocators.push(allocator);
  return { allocators, caches };
}

/** Nothing once the cache has been destroyed, which any thread may do at any time. */
export function statsIfAny(cache: SharedCache): CacheStats | undefined {
  try {
    return cache.stats();
  } catch (error) {
    if (hasCode(error, 'ERR_DISPOSED')) return undefined;
    throw error;
  }
}

const labels = { allocator: new Labels(), cache: new Labels() };

/** Each metric's values, under the label of each allocator or cache. */
export function samplesOf(
  observed: readonly Observed[],
): (metric: Metric) => Array<[label: string, value: number]> {
  const { allocators, caches } = sortOut(observed);
  // An allocator of another copy of slabpool has no core here.
  const idOf = (allocator: Allocator): object | number => coreOf(allocator)?.store.ledger.id ?? allocator;
  const stats: Record<Metric['of'], Map<string, object | undefined>> = {
    allocator: new Map(allocators.map((it) => [labels.allocator.of(idOf(it), it.name), it.stats()])),
    cache: new Map(caches.map((it) => [labels.cache.of(it._table.layout.id, it.name), statsIfAny(it)])),
  };
  return ({ of, stat }) =>
    [...stats[of]].flatMap(([label, figures]) => (figures ? [[label, Reflect.get(figures, stat)]] : []));
}
