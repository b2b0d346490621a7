/** The one list of metrics, which Prometheus and OpenTelemetry each spell in their own way. */
import type { Allocator } from '../allocation/allocator.js';
import { outOfRange } from '../errors.js';
import type { Stats } from '../stats/stats.js';

export interface Metric {
  stat: keyof Stats;
  name: string;
  type: 'gauge' | 'counter';
  help: string;
}

const gauge = (stat: keyof Stats, name: string, help: string): Metric => ({
  stat,
  name,
  type: 'gauge',
  help,
});
const counter = (stat: keyof Stats, help: string, name: string = stat): Metric => ({
  stat,
  name,
  type: 'counter',
  help,
});

export const METRICS: readonly Metric[] = [
  gauge('liveBuffers', 'live_buffers', 'Allocations not yet returned.'),
  gauge('liveBytes', 'live_bytes', 'Bytes of live buffers, rounded up to size classes.'),
  gauge('handlesInFlight', 'handles_in_flight', 'Handles neither received nor revoked.'),
  gauge('slabBytes', 'slab_bytes', 'Bytes in slabs, live or free.'),
  gauge('peakSlabBytes', 'peak_slab_bytes', 'The most bytes that have been in slabs.'),
  gauge('freeBytes', 'free_bytes', 'Bytes in slabs that no buffer uses.'),
  gauge('unusedBytes', 'unused_bytes', 'Bytes of the pool outside any slab.'),
  gauge('maxBytes', 'max_bytes', 'The size of the pool, or 0 if it has none.'),
  gauge('residentBytes', 'resident_bytes', 'Bytes of the pool that may be resident.'),
  gauge('threads', 'threads', 'Threads that know the allocator.'),
  counter('allocations', 'Buffers allocated.'),
  counter('reuses', 'Allocations served by a slab that already existed.'),
  counter('waits', 'Allocations that had to wait.'),
  counter('refusals', 'Allocations refused for lack of room.'),
  counter('reclaimed', 'Holds dropped because their thread had exited.'),
  counter('unrecorded', 'Allocations that the live figures leave out.'),
  counter('purgedBytes', 'Bytes given back to the system.', 'purged_bytes'),
];

export function checkAllocators(allocators: readonly Allocator[]): readonly Allocator[] {
  if (!Array.isArray(allocators)) throw outOfRange('allocators', 'an array', allocators);
  for (const allocator of allocators) {
    if (typeof allocator?.snapshot !== 'function')
      throw outOfRange('each of allocators', 'an Allocator', allocator);
  }
  return allocators;
}

/** Each allocator's stats, under a label of its own: two series with one label would be rejected. */
export function labelledStats(allocators: readonly Allocator[]): Map<string, Stats> {
  const stats = new Map<string, Stats>();
  for (const allocator of new Set(checkAllocators(allocators))) {
    const name = allocator.name.toWellFormed();
    let label = name;
    for (let copy = 2; stats.has(label); copy++) label = `${name} (${copy})`;
    stats.set(label, allocator.stats());
  }
  return stats;
}
