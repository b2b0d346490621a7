import type { Region } from './region.js';

const BATCH_BYTES = 256 * 1024;
let owed = 0;

/**
 * V8 does not count a SharedArrayBuffer as memory, so a loop that drops them never prompts a
 * collection. Untouched private memory that dies with the region does, and is never resident.
 * Small regions pay in batches, since the allocation costs as much as theirs.
 */
export function addMemoryPressure(region: Region, size: number): Region {
  owed += size;
  if (owed >= BATCH_BYTES) {
    const bytes = owed;
    owed = 0;
    try {
      region.pressure = Buffer.allocUnsafeSlow(bytes);
    } catch {
      // It is only a hint, and V8 collects before it refuses, which is all that the hint was for.
    }
  }
  return region;
}
