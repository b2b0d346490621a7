import { add, loadInOrder, loadWord, raiseTo, storeWord, swap } from '../../../lib/layout/atomics.js';
import type { WakeSignal } from '../../../lib/layout/wake-signal.js';
import { word } from '../../../lib/layout/words.js';
import { GROUP_SHIFT, PageCount, type PoolSections } from '../pool/layout.js';
import { ChangeTree } from './change-tree.js';
import { RunIndex } from './run-index.js';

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
  /** Payload: the holder, who is adding or removing tails, or purging. No chunk exists. */
  Claimed = 2,
  /** Payload: the holder, who is opening or closing chunks. Those that are open work as usual. */
  Editing = 3,
  /** Payload: the size class. */
  Open = 4,
}

/**
 * Claims and frees runs of pages. The words are the truth, and the index is this thread's own. It
 * hears of every page that is freed, and finds out that one was taken when it tries to claim it.
 */
export class PageTable {
  private readonly words: Int32Array;
  private readonly pageCounts: Int32Array;
  private readonly changes: ChangeTree;
  private runs: RunIndex;

  constructor(
    sections: PoolSections,
    private readonly holder: number,
    private readonly wakeSignal: WakeSignal,
  ) {
    this.words = sections.pages;
    this.pageCounts = sections.pageCounts;
    this.changes = new ChangeTree(sections.changes, this.words.length);
    this.runs = new RunIndex(this.words.length);
  }

  get top(): number {
    return loadWord(this.pageCounts, PageCount.Top);
  }

  get takenHint(): number {
    return this.pageCounts[PageCount.Taken];
  }

  get peak(): number {
    return Math.min(this.pageCounts[PageCount.Peak], this.top);
  }

  /** Where a run of `length` free pages may start, or −1. The tightest, which keeps long ones whole. */
  find(length: number): number {
    this.changes.forEachChanged(this.reread);
    return this.runs.find(length);
  }

  /** Whether this thread's index, which may be stale, has such a run. */
  hasRun(length: number): boolean {
    return this.runs.longest >= length;
  }

  /** The page may be taken at any moment, so this is only a hint. */
  isFree(page: number): boolean {
    return page >= 0 && page < this.words.length && this.words[page] === PageState.Free;
  }

  /** Claims a run whose head is then Claimed, or else notes which of its pages are taken. */
  claim(head: number, length: number): boolean {
    const words = this.words;
    if (head + length > this.pageCounts[PageCount.Top])
      raiseTo(this.pageCounts, PageCount.Top, head + length);
    let got = 0;
    if (swap(words, head, PageState.Free, word(PageState.Claimed, this.holder))) {
      got = 1;
      while (got < length && swap(words, head + got, PageState.Free, word(PageState.Tail, head))) got++;
      if (got === length) {
        this.runs.mark(head, length, true);
        return true;
      }
      this.free(head);
    }
    // Whoever took that page probably took those after it too.
    for (let group = (head + got) >> GROUP_SHIFT; group << GROUP_SHIFT < words.length && this.reread(group); )
      group++;
    return false;
  }

  /** Frees a head that this thread has Claimed. Tails go last first, so those left always adjoin it. */
  free(head: number): void {
    const words = this.words;
    let end = head + 1;
    while (end < words.length && words[end] === word(PageState.Tail, head)) end++;
    for (let page = end - 1; page >= head; page--) storeWord(words, page, PageState.Free);
    this.runs.mark(head, end - head, false);
    this.changes.announce(head, end);
    this.wakeSignal.fireIfAwaited();
  }

  /** The longest free run, for the message of a refusal. */
  longestRun(): number {
    for (;;) {
      this.find(this.words.length + 1);
      const { longest } = this.runs;
      if (longest === 0) return 0;
      const start = this.runs.find(longest);
      let isStale = false;
      for (let group = start >> GROUP_SHIFT; group << GROUP_SHIFT < start + longest; group++) {
        if (this.reread(group)) isStale = true;
      }
      if (!isStale) return longest;
    }
  }

  /** Adjusts the count of pages in slabs. */
  count(change: number): void {
    const taken = add(this.pageCounts, PageCount.Taken, change);
    if (taken > this.pageCounts[PageCount.Peak]) raiseTo(this.pageCounts, PageCount.Peak, taken);
  }

  /** Mends what a thread that stopped half way leaves out of step: the count, and every thread's index. */
  repair(pagesInSlabs: number): void {
    storeWord(this.pageCounts, PageCount.Taken, pagesInSlabs);
    this.changes.announce(0, Math.max(this.top, 1));
    this.runs = new RunIndex(this.words.length);
  }

  /** Returns whether the index was wrong about the group. */
  private readonly reread = (group: number): boolean => {
    const words = this.words;
    const start = group << GROUP_SHIFT;
    let taken = 0;
    for (let page = Math.min(start + 32, words.length) - 1; page >= start; page--) {
      taken = (taken << 1) | (loadInOrder(words, page) === PageState.Free ? 0 : 1);
    }
    return this.runs.setGroup(group, taken);
  };
}
