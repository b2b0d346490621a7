/**
 * Which of a custom allocator's chunks other threads have returned. It is a tree of bits, in which each stands for a word
 * of the level below, so its own thread finds one in constant time. A chunk's word is the truth, and recovery raises
 * the flags that a killed thread left down.
 */
import { loadInOrder, setBits, takeBits } from '../layout/atomics.js';

const SHIFT = 5;
const BIT = 2 ** SHIFT - 1;
const LEVELS = 5;

/** Where each level starts, from the root down. The leaves have a bit for each of 2²² chunks. */
const STARTS = [0, 1, 1 + 4, 1 + 4 + 128, 1 + 4 + 128 + 4096];
export const RETURNED_WORDS = STARTS[LEVELS - 1] + 2 ** 17;

export class ReturnedFlags {
  constructor(private readonly words: Int32Array) {}

  get hasAny(): boolean {
    return loadInOrder(this.words, 0) !== 0;
  }

  /** From the leaf up, and `takeAll` goes down, so neither can miss the other. */
  raise(chunk: number): void {
    for (let level = LEVELS - 1, index = chunk; level >= 0; level--, index >>= SHIFT)
      setBits(this.words, STARTS[level] + (index >> SHIFT), 1 << (index & BIT));
  }

  takeAll(visit: (chunk: number) => void, level = 0, index = 0): void {
    for (let bits = takeBits(this.words, STARTS[level] + index); bits !== 0; bits &= bits - 1) {
      const child = (index << SHIFT) | (BIT - Math.clz32(bits & -bits));
      if (level === LEVELS - 1) visit(child);
      else this.takeAll(visit, level + 1, child);
    }
  }
}
