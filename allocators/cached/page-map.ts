import { clearBits, setBits } from '../../lib/ownership/atomics.js';

/** A bit for each page in a slab, so that the search for a run of free pages passes 32 at a step. */
export class PageMap {
  constructor(
    private readonly bits: Int32Array,
    private readonly pages: number,
  ) {}

  /** The lowest page from `from` up that starts `length` clear bits, or −1. */
  findRun(length: number, from: number): number {
    const bits = this.bits;
    let clearBelow = 0;
    let ignored = ~(-1 << (from & 31));
    for (let index = from >> 5; index < bits.length; index++) {
      const taken = bits[index] | ignored;
      ignored = 0;
      if (taken === -1) {
        clearBelow = 0;
        continue;
      }
      if (clearBelow + trailingZeros(taken) >= length) return this.ifInside(32 * index - clearBelow, length);
      const starts = length < 32 ? runStarts(~taken, length) : 0;
      if (starts !== 0) return this.ifInside(32 * index + trailingZeros(starts), length);
      clearBelow = taken === 0 ? clearBelow + 32 : Math.clz32(taken);
    }
    return -1;
  }

  longestRun(): number {
    let longest = 0;
    for (let page = 0, run = 0; page < this.pages; page++) {
      if ((page & 31) === 0 && this.bits[page >> 5] === -1) page += 31;
      run = (this.bits[page >> 5] & (1 << (page & 31))) === 0 ? run + 1 : 0;
      longest = Math.max(longest, run);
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

  private ifInside(start: number, length: number): number {
    return start + length <= this.pages ? start : -1;
  }
}

function trailingZeros(bits: number): number {
  return 32 - Math.clz32(~bits & (bits - 1));
}

/** The bits of `clear` that begin `length` set bits. Each step doubles the length that is checked. */
function runStarts(clear: number, length: number): number {
  for (let checked = 1; checked < length && clear !== 0; ) {
    const step = Math.min(checked, length - checked);
    clear &= clear >>> step;
    checked += step;
  }
  return clear;
}
