/** A _window_ is a run of whole slabs and free pages that a cache could empty, by moving its values elsewhere. */
import { Chunk, payloadOf, stateOf } from '../../../lib/layout/words.js';
import { mayBeOnlyCached } from '../../../lib/ownership/record-table.js';
import { PageState } from '../pages/page-table.js';
import type { Range } from '../pool/geometry.js';
import type { SlabTable } from './slab-table.js';

/** How good a window is, given the bytes of its slabs' free chunks and of their live ones. It must add up over slabs. */
export type Score = (freeBytes: number, liveBytes: number) => number;

/** A search compares this many pages, and so many more for each that it wants. */
const SEARCHED_PAGES = 64;
const SEARCHED_PER_PAGE = 8;

/** Each search starts where the last one ended, so its cost does not grow with the pool. All that it reads are hints. */
export class Windows {
  /** How often the searches have reached the end. */
  laps = 0;
  private hand = 0;

  constructor(private readonly slabs: SlabTable) {}

  /** The best of the next windows of at least `length` pages before `limit`, if it scores over `least`. */
  next(length: number, limit: number, score: Score, least: number): Range | undefined {
    const start = this.hand < limit ? this.hand : 0;
    const end = Math.min(start + SEARCHED_PAGES + SEARCHED_PER_PAGE * length, limit);
    this.hand = end < limit ? end - length : 0;
    if (end === limit) this.laps++;
    let best: Range | undefined;
    // The first page of each slab or free page in the window, and the sum of the scores before it.
    let parts: Array<[page: number, sum: number]> = [];
    for (let page = start, first = 0, sum = 0; page < end; ) {
      const [pages, points] = this.partAt(page, score);
      parts.push([page, sum]);
      page += pages;
      if (points === undefined) {
        [parts, first] = [[], 0];
        continue;
      }
      sum += points;
      while (first + 1 < parts.length && page - parts[first + 1][0] >= length) first++;
      const [from, before] = parts[first];
      if (page - from >= length && sum - before > least) [best, least] = [[from, page], sum - before];
    }
    return best;
  }

  /** The length and the score of what starts at a page. It has no score if it cannot be emptied. */
  private partAt(page: number, score: Score): [pages: number, points?: number] {
    const { sections, geometry, chunks } = this.slabs;
    const seen = sections.pages[page];
    if (stateOf(seen) !== PageState.Open) return seen === PageState.Free ? [1, 0] : [1];
    const shape = geometry.shapeOf(payloadOf(seen));
    let live = 0;
    for (let chunk = shape.firstChunk(page), end = chunk + shape.chunks; chunk < end; chunk++) {
      if ((chunks[chunk] & Chunk.Held) === 0) continue;
      if (!mayBeOnlyCached(chunks[chunk])) return [shape.pages];
      live++;
    }
    return [shape.pages, score((shape.chunks - live) * shape.chunkBytes, live * shape.chunkBytes)];
  }
}
