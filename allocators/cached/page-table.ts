import { add, loadWord, raiseTo, storeWord, swap } from '../../lib/layout/atomics.js';
import type { WakeSignal } from '../../lib/layout/wake-signal.js';
import { word } from '../../lib/layout/words.js';
import { Mark, type PoolSections } from './layout.js';
import { PageMap } from './page-map.js';

/**
 * A slab's first page speaks for it:
 *
 *   Free <--> Claimed <--> Editing <--> Open
 *
 * Recovery takes a dead thread's Claimed head back to Free, and its Editing head on to Open.
 */
export const enum PageState {
  Free = 0,
  /** Payload: the head. It belongs to whoever has that. */
  Tail = 1,
  /** Payload: the holder, who is adding or removing tails. No chunk exists. */
  Claimed = 2,
  /** Payload: the holder, who is opening or closing chunks. Those that are open work as usual. */
  Editing = 3,
  /** Payload: the size class. */
  Open = 4,
}

/** Claims and frees runs of pages. */
export class PageTable {
  readonly map: PageMap;
  private readonly words: Int32Array;
  private readonly marks: Int32Array;

  constructor(
    sections: PoolSections,
    private readonly holder: number,
    private readonly wakeSignal: WakeSignal,
  ) {
    this.words = sections.pages;
    this.marks = sections.marks;
    this.map = new PageMap(sections.taken, sections.pages.length);
  }

  get top(): number {
    return loadWord(this.marks, Mark.Top);
  }

  get takenHint(): number {
    return this.marks[Mark.Taken];
  }

  get peak(): number {
    return this.marks[Mark.Peak];
  }

  /** Returns a Claimed head, or −1. It takes the tightest run, which keeps long ones whole. */
  claim(length: number): number {
    const words = this.words;
    for (let from = 0; ; ) {
      const head = this.map.findRun(length, from, this.top);
      if (head < 0) return -1;
      raiseTo(this.marks, Mark.Top, head + length);
      let got = 0;
      if (swap(words, head, PageState.Free, word(PageState.Claimed, this.holder))) {
        got = 1;
        while (got < length && swap(words, head + got, PageState.Free, word(PageState.Tail, head))) got++;
        if (got === length) return this.keep(head, length);
        this.free(head);
      }
      from = head + got + 1;
    }
  }

  /** Frees a head that this thread has Claimed. Tails go last first, so those left always adjoin it. */
  free(head: number): void {
    const words = this.words;
    let end = head + 1;
    while (end < words.length && words[end] === word(PageState.Tail, head)) end++;
    this.map.mark(head, end - head, false);
    while (end > head) storeWord(words, --end, PageState.Free);
    this.wakeSignal.fireIfAwaited();
  }

  /** Adjusts the hint for a slab that is about to be freed. */
  discount(length: number): void {
    add(this.marks, Mark.Taken, -length);
  }

  /** Corrects the hint, which a kill can leave out of step. */
  recount(): void {
    storeWord(this.marks, Mark.Taken, this.map.count(this.top));
  }

  private keep(head: number, length: number): number {
    this.map.mark(head, length, true);
    if (add(this.marks, Mark.Taken, length) > this.peak)
      raiseTo(this.marks, Mark.Peak, this.map.count(this.top));
    return head;
  }
}
