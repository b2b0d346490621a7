import { add, loadInOrder } from '../../../lib/layout/atomics.js';
import { GROUP_SHIFT } from '../pool/layout.js';
import { levelsFor } from '../pool/levels.js';

/**
 * Tells each thread where others have freed pages. A tree of counts in shared memory only ever goes
 * up, so there is nothing to clear and no step to leave half done. A thread keeps a copy, and
 * follows the counts that differ from it.
 */
export class ChangeTree {
  private readonly starts: number[];
  private readonly lengths: number[];
  private readonly seen: Int32Array;

  constructor(
    private readonly counts: Int32Array,
    pages: number,
  ) {
    ({ starts: this.starts, lengths: this.lengths } = levelsFor(pages, GROUP_SHIFT));
    // Just behind each count that has moved. A copy of zeros could be a whole lap behind, and miss the next change.
    this.seen = counts.map((count) => count && count - 1);
  }

  /** Says that pages from `start` up to `end` have been freed. The root goes last, as it is read first. */
  announce(start: number, end: number): void {
    const { counts, seen, starts } = this;
    for (let level = 0, first = start, last = end - 1; level < starts.length; level++) {
      first >>= GROUP_SHIFT;
      last >>= GROUP_SHIFT;
      for (let at = starts[level] + first; at <= starts[level] + last; at++) {
        // This thread knows of its own change.
        if (add(counts, at, 1) === ((seen[at] + 1) | 0)) seen[at]++;
      }
    }
  }

  /** Visits each group in which another thread has freed pages since the last call. */
  forEachChanged(visit: (group: number) => void, level = this.starts.length - 1, index = 0): void {
    const at = this.starts[level] + index;
    const count = loadInOrder(this.counts, at);
    if (count === this.seen[at]) return;
    if (level === 0) visit(index);
    else {
      const end = Math.min((index + 1) << GROUP_SHIFT, this.lengths[level - 1]);
      for (let child = index << GROUP_SHIFT; child < end; child++)
        this.forEachChanged(visit, level - 1, child);
    }
    this.seen[at] = count;
  }
}
