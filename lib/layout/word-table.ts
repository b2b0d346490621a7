import { loadWord, raiseTo, swap } from './atomics.js';

const FIRST_EXTENT = 256;
const MAX_HINTS = 256;

/**
 * Finds unused (zero) words in a shared table, with no shared free list. Each thread circles the
 * part in use, which doubles whenever a lap ends with it three quarters full, so a claim takes
 * constant time on average and scans stay in proportion to the peak load.
 */
export class WordTable {
  private readonly hints: number[] = [];
  private hand = -1;

  /** A thread with an `offset` starts that far before the end, so that its words share no cache line with another's. */
  constructor(
    private readonly words: Int32Array,
    private readonly globals: Int32Array,
    private readonly extentAt: number,
    private readonly offset = 0,
  ) {}

  /** No word at or past this index has ever been claimed. */
  extent(): number {
    return loadWord(this.globals, this.extentAt);
  }

  /** Sets an unused word to `value`, and returns its index, or −1 if there is none. */
  claim(value: number): number {
    for (let hint = this.hints.pop(); hint !== undefined; hint = this.hints.pop()) {
      if (swap(this.words, hint, 0, value)) return hint;
    }
    for (;;) {
      const extent = this.extent();
      if (this.hand < 0)
        this.hand = this.offset > 0 && extent > 0 ? extent - 1 - ((this.offset - 1) % extent) : 0;
      while (this.hand < extent) {
        const index = this.hand++;
        if (this.words[index] === 0 && swap(this.words, index, 0, value)) return index;
      }
      const unused = this.countUnused(extent);
      if (unused <= extent / 4 && extent < this.words.length) {
        raiseTo(this.globals, this.extentAt, Math.min(Math.max(2 * extent, FIRST_EXTENT), this.words.length));
      } else if (unused === 0) return -1;
      else this.hand = 0;
    }
  }

  /** Notes a word that this thread has just zeroed. */
  hint(index: number): void {
    if (this.hints.length < MAX_HINTS) this.hints.push(index);
  }

  countUnused(extent = this.extent()): number {
    let unused = 0;
    for (let index = 0; index < extent; index++) if (this.words[index] === 0) unused++;
    return unused;
  }
}
