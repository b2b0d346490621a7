import { clearBits, setBits } from '../../lib/layout/atomics.js';

// What to XOR a word with, to turn the bits of that kind into ones.
const SET = 0;
const CLEAR = -1;

/** A bit for each page in a slab, so that the search for a run of free pages passes 32 at a step. */
export class PageMap {
  constructor(
    private readonly bits: Int32Array,
    private readonly pages: number,
  ) {}

  /**
   * The start of the shortest run from `from` up that has `length` clear bits, or −1. No bit is
   * set from `top` up; the run that reaches there is the last resort, which keeps resident memory low.
   */
  findRun(length: number, from: number, top: number): number {
    let best = -1;
    let bestLength = this.pages + 1;
    for (let start = this.next(from, CLEAR, top); bestLength > length; ) {
      const end = this.next(start, SET, top);
      if (end >= top) return best < 0 && start + length <= this.pages ? start : best;
      if (end - start >= length && end - start < bestLength) {
        best = start;
        bestLength = end - start;
      }
      start = this.next(end, CLEAR, top);
    }
    return best;
  }

  longestRun(): number {
    let longest = 0;
    for (let start = this.next(0, CLEAR, this.pages); start < this.pages; ) {
      const end = this.next(start, SET, this.pages);
      longest = Math.max(longest, end - start);
      start = this.next(end, CLEAR, this.pages);
    }
    return longest;
  }

  /** How many bits are set, given that none is from `top` up. */
  count(top: number): number {
    let count = 0;
    for (let index = (top - 1) >> 5; index >= 0; index--) {
      const taken = this.bits[index];
      if (taken === -1) count += 32;
      else for (let rest = taken; rest !== 0; rest &= (rest - 1) | 0) count++;
    }
    return count;
  }

  mark(start: number, length: number, isTaken: boolean): void {
    const end = start + length;
    for (let page = start; page < end; page = (page | 31) + 1) {
      const span = Math.min(end - page, 32 - (page & 31));
      const mask = (-1 >>> (32 - span)) << (page & 31);
      if (isTaken) setBits(this.bits, page >> 5, mask);
      else clearBits(this.bits, page >> 5, mask);
    }
  }

  /** The first page from `from` up whose bit is as wanted. The search ends at `end`. */
  private next(from: number, wanted: typeof SET | typeof CLEAR, end: number): number {
    let considered = -1 << (from & 31);
    for (let index = from >> 5; index << 5 < end; index++) {
      const matches = (this.bits[index] ^ wanted) & considered;
      if (matches !== 0)
        return Math.max(Math.min(32 * index + 31 - Math.clz32(matches & -matches), end), from);
      considered = -1;
    }
    return Math.max(end, from);
  }
}
