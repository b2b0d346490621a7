import { storeWord, swap } from '../../lib/layout/atomics.js';
import type { WakeSignal } from '../../lib/layout/wake-signal.js';
import { Chunk, payloadOf, stateOf, word } from '../../lib/layout/words.js';
import type { Geometry, Shape } from './geometry.js';
import type { PoolSections } from './layout.js';
import { PageState, PageTable } from './page-table.js';

export interface NewSlab {
  head: number;
  /** Whether its memory has never been used, and so is still zero. */
  isPristine: boolean;
}

/**
 * Makes and dissolves slabs. Only the thread that is Editing a slab moves its chunks into or out of
 * None. It closes each by the same swap that an allocation would use, so one of the two loses.
 */
export class SlabTable {
  readonly pages: PageTable;
  private readonly heads: Int32Array;

  constructor(
    private readonly geometry: Geometry,
    private readonly sections: PoolSections,
    private readonly chunks: Int32Array,
    private readonly holder: number,
    private readonly wakeSignal: WakeSignal,
  ) {
    this.pages = new PageTable(sections, holder, wakeSignal);
    this.heads = sections.pages;
  }

  /** Makes a slab whose first chunk this thread holds. */
  make(shape: Shape): NewSlab | undefined {
    const head = this.pages.claim(shape.pages);
    if (head < 0) return undefined;
    const { dirty, classes, vacant } = this.sections;
    let isPristine = true;
    for (let page = head; page < head + shape.pages; page++) {
      if (dirty[page] !== 0) isPristine = false;
      else dirty[page] = 1;
    }
    classes[head] = shape.sizeClass;
    vacant[head] = 0;
    storeWord(this.heads, head, word(PageState.Editing, this.holder));
    storeWord(this.chunks, shape.firstChunk(head), word(Chunk.Held, this.holder));
    this.open(head, shape);
    return { head, isPristine };
  }

  /** Dissolves the slab at `head` if it is open and empty. Returns the pages that this freed. */
  dissolve(head: number): number {
    const seen = this.heads[head];
    if (stateOf(seen) !== PageState.Open) return 0;
    const shape = this.geometry.shapeOf(payloadOf(seen));
    const free = word(Chunk.Free, shape.sizeClass);
    const first = shape.firstChunk(head);
    const end = first + shape.chunks;
    for (let chunk = first; chunk < end; chunk++) if (this.chunks[chunk] !== free) return 0;
    if (!swap(this.heads, head, seen, word(PageState.Editing, this.holder))) return 0;
    for (let chunk = first; chunk < end; chunk++) {
      if (swap(this.chunks, chunk, free, Chunk.None)) continue;
      this.open(head, shape);
      this.sections.vacant[head] = shape.sizeClass + 1;
      return 0;
    }
    storeWord(this.heads, head, word(PageState.Claimed, this.holder));
    this.sections.vacant[head] = 0;
    this.pages.discount(shape.pages);
    this.pages.free(head);
    return shape.pages;
  }

  /** Finishes or undoes the slab that a dead holder was making or dissolving. */
  recover(dead: number): void {
    for (let head = 0, top = this.pages.top; head < top; head++) {
      const seen = this.heads[head];
      const state = stateOf(seen);
      if (!isInTransit(seen) || payloadOf(seen) !== dead) continue;
      if (!swap(this.heads, head, seen, word(state, this.holder))) continue;
      if (state === PageState.Claimed) this.pages.free(head);
      else this.open(head, this.shapeAt(head));
    }
    this.pages.recount();
  }

  /** If some thread is making or dissolving a slab, a number that changes as it claims or frees pages. */
  progressOfTransit(): number | undefined {
    let isAnyInTransit = false;
    let claimed = 0;
    for (let page = this.pages.top - 1; page >= 0; page--) {
      isAnyInTransit ||= isInTransit(this.heads[page]);
      if (this.heads[page] !== PageState.Free) claimed++;
    }
    return isAnyInTransit ? claimed : undefined;
  }

  /** Whether a slab that may have chunks starts at this page. */
  isHead(page: number): boolean {
    return stateOf(this.heads[page]) >= PageState.Editing;
  }

  /** Sure only while one of the slab's chunks is live. */
  shapeAt(head: number): Shape {
    return this.geometry.shapeOf(this.sections.classes[head]);
  }

  /** It looks at every page, since a slab's length can change between reading it and using it. */
  forEach(visit: (head: number, shape: Shape) => void): void {
    for (let head = 0, top = this.pages.top; head < top; head++) {
      if (this.isHead(head)) visit(head, this.shapeAt(head));
    }
  }

  private open(head: number, shape: Shape): void {
    const free = word(Chunk.Free, shape.sizeClass);
    const first = shape.firstChunk(head);
    for (let chunk = first; chunk < first + shape.chunks; chunk++) {
      if (this.chunks[chunk] === Chunk.None) storeWord(this.chunks, chunk, free);
    }
    storeWord(this.heads, head, word(PageState.Open, shape.sizeClass));
    this.wakeSignal.fireIfAwaited();
  }
}

function isInTransit(headWord: number): boolean {
  return stateOf(headWord) === PageState.Claimed || stateOf(headWord) === PageState.Editing;
}
