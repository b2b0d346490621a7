import { swap } from '../../../lib/layout/atomics.js';
import type { Ledger } from '../../../lib/layout/ledger.js';
import { Chunk } from '../../../lib/layout/words.js';
import type { SystemPages } from '../../../lib/memory/madvise.js';
import type { Range, Shape } from '../pool/geometry.js';
import { Dirt } from '../pool/layout.js';
import type { SlabTable } from '../slabs/slab-table.js';
import { Shadow } from '../stale/shadow.js';

/**
 * The steps that give memory back. Each first claims what it purges, just as making or
 * dissolving a slab would, so nobody can be using it.
 */
export class Purger {
  private readonly shadow: Shadow | undefined;

  constructor(
    private readonly ledger: Ledger,
    private readonly slabs: SlabTable,
    private readonly pool: SharedArrayBuffer,
    readonly system: SystemPages,
  ) {
    this.shadow = ledger.leakDetection === 'all' ? new Shadow(ledger, pool) : undefined;
  }

  /** Purges a run of free pages. Returns false if one of them has been taken. */
  purgePages(start: number, end: number): boolean {
    const { geometry, pages, edits } = this.slabs;
    // A small pool's pages are smaller than the system's, which free neighbours may complete.
    const group = Math.ceil(this.system.pageBytes / geometry.pageBytes);
    while (start % group !== 0 && pages.isFree(start - 1)) start--;
    while (end % group !== 0 && pages.isFree(end)) end++;
    edits.begin();
    const isClaimed = pages.claim(start, end - start);
    if (isClaimed) {
      this.discardPages(start, end);
      this.discardWideRows(start, end);
      this.discardRows(geometry.narrowRowsOf(start, end));
      pages.free(start);
    }
    edits.end();
    return isClaimed;
  }

  /** Purges what it can of a slab that still has live chunks. Returns whether it edited the slab. */
  purgeChunks(head: number, shape: Shape): boolean {
    const { slabs } = this;
    const { chunks, sections } = slabs;
    const first = shape.firstChunk(head);
    const hasFree = chunks.subarray(first, first + shape.chunks).includes(shape.free);
    if (!hasFree || this.rangesOf(head, shape, (seen) => shape.isUnused(seen)).length === 0) return false;
    if (!slabs.edit(head, shape)) return false;
    for (let chunk = first; chunk < first + shape.chunks; chunk++) {
      const seen = chunks[chunk];
      if (shape.isUnused(seen)) swap(chunks, chunk, seen, Chunk.None);
    }
    let bytes = 0;
    for (const [from, to] of this.rangesOf(head, shape, (seen) => seen === Chunk.None)) {
      if (this.discard(from, to)) bytes += to - from;
    }
    sections.purged[0] += Math.max(bytes - sections.purgedIn[head], 0);
    sections.purgedIn[head] = bytes;
    slabs.open(head, shape, shape.purged);
    slabs.edits.end();
    return true;
  }

  /**
   * Purges the wide rows that earlier slabs of small chunks have left under this one, since its pages
   * may never be free for long. Returns whether it edited the slab.
   */
  purgeWideRows(head: number, shape: Shape): boolean {
    const { slabs } = this;
    const end = head + shape.pages;
    const hasOldRows = !shape.isWide && slabs.sections.wideRows.subarray(head, end).includes(1);
    if (!hasOldRows || !slabs.edit(head, shape)) return false;
    this.discardWideRows(head, end);
    slabs.open(head, shape, shape.free);
    slabs.edits.end();
    return true;
  }

  private discard(from: number, to: number): boolean {
    const discard = (): boolean => this.system.discard(this.pool, from, to);
    return this.shadow?.whilePurging(from, to, discard) ?? discard();
  }

  private discardPages(start: number, end: number): void {
    const { geometry, sections } = this.slabs;
    const { pageBytes } = geometry;
    const [from, to] = this.system.within(this.pool, start * pageBytes, end * pageBytes);
    if (from >= to || !this.discard(from, to)) return;
    for (let page = Math.ceil(from / pageBytes); (page + 1) * pageBytes <= to; page++) {
      if (sections.dirt[page] !== Dirt.Clean) sections.purged[0] += pageBytes;
      sections.dirt[page] = Dirt.Clean;
    }
  }

  private discardWideRows(start: number, end: number): void {
    const { geometry, sections } = this.slabs;
    this.discardRows(geometry.wideRowsOf(start, end));
    sections.wideRows.fill(0, start, end);
  }

  /** Purges the words, traces and hints of chunks that do not exist. They can be a quarter of their pages' size. */
  private discardRows([first, last]: Range): void {
    const { memory, sections } = this.ledger;
    for (const { byteOffset, BYTES_PER_ELEMENT: size } of [
      sections.chunks,
      sections.traces,
      sections.entryHints,
    ]) {
      const [from, to] = this.system.within(memory, byteOffset + first * size, byteOffset + last * size);
      if (from < to) this.system.discard(memory, from, to);
    }
  }

  /** The system's pages that lie whole in runs of the wanted chunks. */
  private rangesOf(head: number, shape: Shape, isWanted: (chunkWord: number) => boolean): Range[] {
    const { chunks, geometry } = this.slabs;
    const first = shape.firstChunk(head);
    const offset = head * geometry.pageBytes;
    const ranges: Range[] = [];
    for (let index = 0; index < shape.chunks; index++) {
      const runStart = index;
      while (index < shape.chunks && isWanted(chunks[first + index])) index++;
      if ((index - runStart) * shape.chunkBytes < this.system.pageBytes) continue;
      const range = this.system.within(
        this.pool,
        offset + runStart * shape.chunkBytes,
        offset + index * shape.chunkBytes,
      );
      if (range[0] < range[1]) ranges.push(range);
    }
    return ranges;
  }
}
