import { loadInOrder, swap } from '../../../lib/layout/atomics.js';
import { FLAG_SHIFT as SHIFT } from '../pool/layout.js';
import { levelsFor } from '../pool/levels.js';

const FLAGS = 0xffff;

/**
 * Sets of pages in shared memory, each a tree of bits, so that finding a member takes a few steps.
 *
 *   | the seat, plus one, of a thread that is lowering a flag | 16 flags |
 *
 * A flag that is up may be stale, but one that is down can be trusted. To lower one, a thread puts
 * its seat in the word, checks that the flag is not needed, and swaps the word only if its seat is
 * still there. Raising a flag erases the seat. So a thread that pauses or dies half way hides nothing.
 */
export class FlagTrees {
  private readonly starts: number[];
  private readonly lengths: number[];
  private readonly treeWords: number;
  private readonly lowerer: number;

  constructor(
    private readonly words: Int32Array,
    pages: number,
    seat: number,
  ) {
    ({ starts: this.starts, lengths: this.lengths, words: this.treeWords } = levelsFor(pages, SHIFT));
    this.lowerer = (seat + 1) << 16;
  }

  /** Raising checks every level, since whoever raised a lower one may not have finished. */
  raise(tree: number, page: number): void {
    const { words, starts } = this;
    for (let level = 0, index = page; level < starts.length; level++, index >>= SHIFT) {
      const at = this.wordOf(tree, level, index);
      const flag = 1 << (index & 15);
      for (;;) {
        const seen = loadInOrder(words, at);
        if ((seen & (flag | ~FLAGS)) === flag || swap(words, at, seen, (seen & FLAGS) | flag)) break;
      }
    }
  }

  /** The first flagged page from `from` up, or −1. On the way it lowers flags that have nothing under them. */
  next(tree: number, from: number): number {
    const { words, lengths } = this;
    for (let level = 0, index = from; level < lengths.length && index >> SHIFT < lengths[level]; ) {
      const flags = loadInOrder(words, this.wordOf(tree, level, index)) & FLAGS & (-1 << (index & 15));
      if (flags === 0) {
        index = (index >> SHIFT) + 1;
        level++;
        continue;
      }
      index = (index & ~15) | (31 - Math.clz32(flags & -flags));
      if (level === 0) return index;
      const below = this.wordOf(tree, level - 1, index << SHIFT);
      if ((loadInOrder(words, below) & FLAGS) === 0) {
        const token = this.beginLowering(tree, index, level);
        if ((loadInOrder(words, below) & FLAGS) === 0) this.lower(tree, index, token, level);
        else continue;
        index++;
      } else {
        index <<= SHIFT;
        level--;
      }
    }
    return -1;
  }

  /** Call before checking that a flag is not needed. Returns a token for `lower`. */
  beginLowering(tree: number, index: number, level = 0): number {
    const at = this.wordOf(tree, level, index);
    const seen = loadInOrder(this.words, at);
    const token = (seen & FLAGS) | this.lowerer;
    return swap(this.words, at, seen, token) ? token : 0;
  }

  /** Leaves the flag up if any in its word has been raised, or another thread has begun to lower one, since `beginLowering`. */
  lower(tree: number, index: number, token: number, level = 0): void {
    if (token !== 0)
      swap(this.words, this.wordOf(tree, level, index), token, token & FLAGS & ~(1 << (index & 15)));
  }

  private wordOf(tree: number, level: number, index: number): number {
    return tree * this.treeWords + this.starts[level] + (index >> SHIFT);
  }
}
