import { storeWord } from '../../../lib/layout/atomics.js';
import type { Ledger } from '../../../lib/layout/ledger.js';
import { stateOf } from '../../../lib/layout/words.js';
import type { SystemPages } from '../../../lib/memory/madvise.js';
import { PageState } from '../pages/page-table.js';
import { Dirt, PURGER } from '../pool/layout.js';
import { FlagState } from '../slabs/slab-flags.js';
import { SlabTable } from '../slabs/slab-table.js';
import { Purger } from './purger.js';

/** A batch bounds the pause, and how much of the pool is claimed at a time. */
const BATCH_BYTES = 2 ** 20;
const PAGES_BETWEEN_BREAKS = 1024;
/** In place of a time: nothing is left to purge until the page is used again. */
const DONE = -1;

/**
 * Decides what to purge, as a clock algorithm does. A release marks its slab, and dissolving marks
 * the pages. Each pass clears those marks and notes the time, so allocations never read a clock.
 */
export class Sweep {
  private readonly slabs: SlabTable;
  /** When each page was last found marked. A slab's head speaks for it. */
  private usedAt = new Float64Array(0);
  /**
   * Whether the latest pass left anything that a later one may purge. Editing a slab marks it, and
   * a release in a marked slab wakes nobody, so that takes another pass too.
   */
  hasWorkLeft = false;

  constructor(private readonly ledger: Ledger) {
    this.slabs = new SlabTable(ledger, PURGER);
  }

  /** Looks again at finished pages, for a thread that died before it could mark its release. */
  reconsider(now: number): void {
    this.usedAt = this.usedAt.map((time) => (time === DONE ? now : time));
  }

  /** Only clears the marks, for when nothing can be due yet. */
  *look(now: number): Generator<void> {
    for (let page = 0, top = this.coverPages(now); page < top; page++) {
      this.clearMarks(page, now);
      if (page % PAGES_BETWEEN_BREAKS === 0) yield;
    }
    this.hasWorkLeft = true;
  }

  /** Purges what has been unused since `cutoff`. It yields whenever it has nothing claimed. */
  *pass(system: SystemPages, pool: SharedArrayBuffer, now: number, cutoff: number): Generator<void> {
    const { slabs } = this;
    const purger = new Purger(this.ledger, slabs, pool, system);
    const top = this.coverPages(now);
    this.hasWorkLeft = false;
    for (let page = 0; page < top; page++) {
      this.clearMarks(page, now);
      const isDue = slabs.isHead(page) && this.isDue(page, cutoff);
      if (isDue) this.purgeSlab(purger, page);
      const isEdited = slabs.isHead(page) && purger.purgeWideRows(page, slabs.shapeAt(page));
      if (isEdited) this.hasWorkLeft = true;
      if (isDue || isEdited || page % PAGES_BETWEEN_BREAKS === 0) yield;
    }
    yield* this.purgeFreePages(purger, top, now, cutoff);
  }

  /** Returns how many pages have ever been used. Those that are new count as used now. */
  private coverPages(now: number): number {
    const { top } = this.slabs.pages;
    if (top > this.usedAt.length) {
      const longer = new Float64Array(top).fill(now);
      longer.set(this.usedAt);
      this.usedAt = longer;
    }
    return top;
  }

  private *purgeFreePages(purger: Purger, top: number, now: number, cutoff: number): Generator<void> {
    const { sections, geometry } = this.slabs;
    const batchPages = BATCH_BYTES / geometry.pageBytes;
    const isWanted = (page: number): boolean => {
      if (sections.pages[page] !== PageState.Free) return false;
      this.clearMarks(page, now);
      return this.isDue(page, cutoff) && sections.dirt[page] !== Dirt.Clean;
    };
    for (let start = 0; start < top; ) {
      const batchEnd = Math.min(start - (start % batchPages) + batchPages, top);
      let end = start;
      while (end < batchEnd && isWanted(end)) end++;
      if (end > start && purger.purgePages(start, end)) this.usedAt.fill(DONE, start, end);
      else if (end > start) this.hasWorkLeft = true;
      if (end > start || start % PAGES_BETWEEN_BREAKS === 0) yield;
      start = Math.max(end, start + 1);
    }
  }

  private purgeSlab(purger: Purger, head: number): void {
    const { slabs, usedAt } = this;
    const end = head + slabs.dissolve(head);
    if (end > head) {
      // The freed pages keep the slab's age.
      slabs.sections.dirt.fill(Dirt.Dirty, head, end);
      usedAt.fill(usedAt[head], head, end);
    } else if (stateOf(slabs.sections.pages[head]) === PageState.Open) {
      if (purger.purgeChunks(head, slabs.shapeAt(head))) this.hasWorkLeft = true;
      usedAt[head] = DONE;
    } else this.hasWorkLeft = true;
  }

  private clearMarks(page: number, now: number): void {
    const { flagStates, dirt } = this.slabs.sections;
    if (flagStates[page] === FlagState.Quiet && dirt[page] !== Dirt.JustFreed) return;
    storeWord(flagStates, page, FlagState.Quiet);
    if (dirt[page] === Dirt.JustFreed) dirt[page] = Dirt.Dirty;
    this.usedAt[page] = now;
  }

  private isDue(page: number, cutoff: number): boolean {
    const time = this.usedAt[page];
    if (time > cutoff) this.hasWorkLeft = true;
    return time !== DONE && time <= cutoff;
  }
}
