/** Counts what is in a pool's slabs, from the words themselves. */
import { Chunk, isQueued } from '../../../lib/layout/words.js';
import type { SlabSnapshot, Usage } from '../../../lib/ownership/usage.js';
import type { Shape } from '../pool/geometry.js';
import { Dirt } from '../pool/layout.js';
import type { SlabTable } from './slab-table.js';

export function usageOf(slabs: SlabTable): Usage {
  const { geometry, sections, pages } = slabs;
  let liveBuffers = 0;
  let liveBytes = 0;
  let queuedChunks = 0;
  let slabPages = 0;
  let purgedInSlabs = 0;
  slabs.forEach((head, shape) => {
    const { live, queued } = countChunks(slabs.chunks, head, shape);
    queuedChunks += queued;
    liveBuffers += live;
    liveBytes += live * shape.chunkBytes;
    slabPages += shape.pages;
    purgedInSlabs += sections.purgedIn[head];
  });
  let dirtyPages = 0;
  for (let page = pages.top - 1; page >= 0; page--) if (sections.dirt[page] !== Dirt.Clean) dirtyPages++;
  // A slab that is remade during the walk can be counted at both its places.
  const slabBytes = Math.min(slabPages, geometry.pages) * geometry.pageBytes;
  return {
    liveBuffers,
    liveBytes: Math.min(liveBytes, slabBytes),
    queuedChunks,
    slabBytes,
    peakSlabBytes: Math.max(pages.peak * geometry.pageBytes, slabBytes),
    residentBytes: Math.max(dirtyPages * geometry.pageBytes - purgedInSlabs, 0),
    purgedBytes: sections.purged[0],
  };
}

export function slabsOf(slabs: SlabTable): SlabSnapshot[] {
  const { pageBytes } = slabs.geometry;
  const rows: SlabSnapshot[] = [];
  slabs.forEach((head, shape) => {
    const { pages, chunkBytes, chunks } = shape;
    const liveChunks = countChunks(slabs.chunks, head, shape).live;
    rows.push({ offset: head * pageBytes, bytes: pages * pageBytes, chunkBytes, chunks, liveChunks });
  });
  return rows;
}

function countChunks(chunks: Int32Array, head: number, shape: Shape): { live: number; queued: number } {
  let live = 0;
  let queued = 0;
  for (let chunk = shape.firstChunk(head), end = chunk + shape.chunks; chunk < end; chunk++) {
    const seen = chunks[chunk];
    live += seen & Chunk.Held;
    if (isQueued(seen)) queued++;
  }
  return { live: live / Chunk.Held, queued };
}
