import { loadInOrder, swap } from '../../../lib/layout/atomics.js';
import { levelsFor } from '../pool/levels.js';

const SHIFT = 4;
const FLAGS = 0xffff;

/**
 * Sets of pages in shared memory, each a tree of bits, so that finding a member takes a few steps.
 *
 *   | the seat, plus one, of a thread that doubts one of them | 16 flags |
 *
 * A flag that is up may be stale, but one that is down can be trusted. To lower one, a thread puts
 * its seat in the word, checks that the flag is not needed, and swaps the word only if its seat is
 * still there. Raising a flag erases the seat. So a thread that pauses or dies half way hides nothing.
 */
export class FlagTrees {
  private readonly starts: number[];
  private readonly lengths: number[];
  private readonly treeWords: number;
  private readonly doubter: number;

  static wordsFor(pages: number): number {
    return levelsFor(pages, SHIFT).words;
  }

  constructor(
    private readonly words: Int32Array,
    pages: number,
    seat: number,
  ) {
    ({ starts: this.starts, lengths: this.lengths, words: this.treeWords } = levelsFor(pages, SHIFT));
    this.doubter = (seat + 1) << 16;
  }

  /** It checks every level, since whoever raised a lower one may not have finished. */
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
        const doubted = this.doubt(tree, index, level);
        if ((loadInOrder(words, below) & FLAGS) === 0) this.lower(tree, index, doubted, level);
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
  doubt(tree: number, index: number, level = 0): number {
    const at = this.wordOf(tree, level, index);
    const seen = loadInOrder(this.words, at);
    const doubted = (seen & FLAGS) | this.doubter;
    return swap(this.words, at, seen, doubted) ? doubted : 0;
  }

  /** Leaves the flag up if any in its word has been raised, or doubted by another, since `doubt`. */
  lower(tree: number, index: number, doubted: number, level = 0): void {
    if (doubted !== 0)
      swap(this.words, this.wordOf(tree, level, index), doubted, doubted & FLAGS & ~(1 << (index & 15)));
  }

  private wordOf(tree: number, level: number, index: number): number {
    return tree * this.treeWords + this.starts[level] + (index >> SHIFT);
  }
}
