/** What a store can say of its memory. */

export interface Usage {
  liveBuffers: number;
  liveBytes: number;
  /** Those of the live buffers that are their own tickets. */
  queuedChunks: number;
  slabBytes: number;
  peakSlabBytes: number;
  residentBytes: number;
  purgedBytes: number;
}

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
