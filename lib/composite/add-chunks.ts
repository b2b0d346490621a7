import { checkAllocated } from '../buffer/allocated.js';
import type { IoBuffer } from '../buffer/io-buffer.js';
import type { ComponentRing } from './component-ring.js';

/**
 * Adds chunks of `chunkBytes` each to the end of a ring: all that are lacking, or none. An allocation can
 * run users' code, which may use up room or free the ring, so `lacking` is asked again after each.
 */
export function addChunks(
  components: ComponentRing,
  lacking: () => number,
  chunkBytes: number,
  allocate: (size: number) => IoBuffer,
): void {
  const chunks: IoBuffer[] = [];
  try {
    while (chunks.length * chunkBytes < lacking())
      chunks.push(checkAllocated(allocate(chunkBytes), chunkBytes));
    // An override of `allocate` may have kept an earlier chunk, and released it since.
    for (const chunk of chunks) chunk._live();
    for (const chunk of chunks) components.pushBack(chunk, chunkBytes);
  } finally {
    for (const chunk of chunks) chunk._dispose();
  }
}
