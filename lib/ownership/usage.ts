/** What a store can say of its memory. */

export const NO_SLABS = { slabBytes: 0, peakSlabBytes: 0, residentBytes: 0, purgedBytes: 0 };

/** `queuedChunks` are those of the live buffers that are their own tickets. */
export type Usage = { liveBuffers: number; liveBytes: number; queuedChunks: number } & typeof NO_SLABS;

/** One slab of a cached allocator. */
export interface SlabSnapshot {
  /** Where the slab starts in the pool. */
  offset: number;
  bytes: number;
  /** Its size class. */
  chunkBytes: number;
  chunks: number;
  liveChunks: number;
}
