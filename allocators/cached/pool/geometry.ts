/**
 * How a pool is cut up.
 *
 *   page        the unit in which the pool is divided among slabs: 32 KiB, or less in a small pool
 *   slab        a run of pages, cut into equal chunks; a large buffer's slab has just one
 *   chunk       the memory of one allocation
 *   size class  one of the sizes that chunks come in
 *
 *   pool    | slab of 64 B | slab of 48 KiB, two chunks | unused  | slab of 64 KiB |
 *   pages   | head         | head   | tail    | tail    | free    | head  | tail   |
 *
 * A chunk's number is the index of its word in the ledger. Each page has a wide row of words, for
 * a slab of many chunks that starts there, and a narrow row for a slab of few. Slabs of 1 KiB and
 * up use the narrow rows, so the words that they touch come to 0.4% of their size.
 */
import { Chunk, word } from '../../../lib/layout/words.js';
import { bytesOfClass, SIZE_CLASSES } from './size-classes.js';

export const MIN_POOL_BYTES = 64;
export const MAX_POOL_BYTES = 2 ** 36;

const MIN_CHUNK_SHIFT = 6;
const MAX_PAGE_SHIFT = 15;
const NARROW_SHIFT = 5;
/** Enough that slabs of every size class fit side by side. */
const MIN_PAGES = 1024;
const MAX_SLAB_WASTE = 1 / 32;

export type Range = [from: number, to: number];

/** The slabs of one size class. */
export class Shape {
  readonly chunkBytes: number;
  readonly pages: number;
  readonly chunks: number;
  /** The word of a free chunk of this class. */
  readonly free: number;
  readonly purged: number;
  /** Whether its chunks' words lie in a wide row. */
  readonly isWide: boolean;
  private readonly firstRow: number;
  private readonly rowShift: number;

  constructor(
    readonly sizeClass: number,
    { pageBytes, pages: poolPages, wideShift, wideChunks }: Geometry,
  ) {
    const chunkBytes = bytesOfClass(sizeClass);
    let pages = Math.ceil(chunkBytes / pageBytes);
    while ((pages * pageBytes) % chunkBytes > pages * pageBytes * MAX_SLAB_WASTE && pages < poolPages)
      pages++;
    this.chunkBytes = chunkBytes;
    this.pages = pages | 0;
    this.chunks = ((pages * pageBytes) / chunkBytes) | 0;
    this.free = word(Chunk.Free, sizeClass);
    this.purged = word(Chunk.Purged, sizeClass);
    this.isWide = this.chunks > 1 << NARROW_SHIFT;
    this.firstRow = this.isWide ? 0 : wideChunks;
    this.rowShift = this.isWide ? wideShift : NARROW_SHIFT;
  }

  isUnused(chunkWord: number): boolean {
    return chunkWord === this.free || chunkWord === this.purged;
  }

  firstChunk(head: number): number {
    return this.firstRow + (head << this.rowShift);
  }

  headOf(chunk: number): number {
    return (chunk - this.firstRow) >> this.rowShift;
  }
}

function pageShiftFor(maxBytes: number): number {
  const ideal = Math.floor(Math.log2(maxBytes / MIN_PAGES));
  return Math.min(Math.max(ideal, MIN_CHUNK_SHIFT), MAX_PAGE_SHIFT) | 0;
}

export class Geometry {
  readonly pageBytes: number;
  readonly pages: number;
  readonly wideShift: number;
  readonly wideChunks: number;
  /** How many words the ledger needs. */
  readonly chunks: number;
  private readonly shapes = new Array<Shape | undefined>(SIZE_CLASSES).fill(undefined);

  static pagesIn(maxBytes: number): number {
    return (maxBytes / (1 << pageShiftFor(maxBytes))) | 0;
  }

  constructor(maxBytes: number) {
    const pageShift = pageShiftFor(maxBytes);
    this.pageBytes = 1 << pageShift;
    this.pages = Geometry.pagesIn(maxBytes);
    this.wideShift = pageShift - MIN_CHUNK_SHIFT;
    this.wideChunks = this.pages << this.wideShift;
    this.chunks = this.wideChunks + (this.pages << NARROW_SHIFT);
  }

  shapeOf(sizeClass: number): Shape {
    this.shapes[sizeClass] ??= new Shape(sizeClass, this);
    return this.shapes[sizeClass];
  }

  /** The chunk numbers in the wide rows of a run of pages. */
  wideRowsOf(start: number, end: number): Range {
    return [start << this.wideShift, end << this.wideShift];
  }

  narrowRowsOf(start: number, end: number): Range {
    return [this.wideChunks + (start << NARROW_SHIFT), this.wideChunks + (end << NARROW_SHIFT)];
  }

  /** The first page of the slab that a chunk is in. */
  headOf(chunk: number): number {
    return chunk < this.wideChunks ? chunk >> this.wideShift : (chunk - this.wideChunks) >> NARROW_SHIFT;
  }

  offsetOf(shape: Shape, chunk: number): number {
    const head = shape.headOf(chunk);
    return head * this.pageBytes + (chunk - shape.firstChunk(head)) * shape.chunkBytes;
  }
}
