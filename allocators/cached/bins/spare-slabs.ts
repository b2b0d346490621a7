import type { SlabTable } from '../slabs/slab-table.js';
import type { Bin } from './bin.js';

/** A slab of more chunks is seldom empty, and slow to check. */
const MAX_CHUNKS = 8;
/** How many of a bin's spares are compared. */
const CANDIDATES = 8;
/** The bar rises by this for each slab that goes, and falls as much for each twelve bins looked at. */
const BAR_RISE = 1.1;
const BAR_FALL = BAR_RISE ** (-1 / 12);

/**
 * Finds empty slabs among this thread's own spares. That needs no flags, which are dear to lower and
 * raise again, and lets it give up the slab that will be missed least.
 */
export class SpareSlabs {
  private readonly bins: Bin[] = [];
  private hand = 0;
  /** The least surplus at which a bin gives up a slab. It settles where few of the bins pass. */
  private bar = 1;

  constructor(private readonly slabs: SlabTable) {}

  add(bin: Bin): void {
    if (bin.shape.chunks <= MAX_CHUNKS) this.bins.push(bin);
  }

  /** Returns whether it found an empty slab to dissolve. */
  dissolveOne(): boolean {
    const { bins } = this;
    let { hand, bar } = this;
    let isDissolved = false;
    for (let left = bins.length; !isDissolved && left > 0; left--) {
      if (++hand >= bins.length) hand = 0;
      const bin = bins[hand];
      bar = bar * BAR_FALL + 1;
      if (surplusOf(bin) < bar || bin.spares < bin.shape.chunks) continue;
      const head = this.bestIn(bin);
      isDissolved = head >= 0 && this.slabs.dissolve(head) > 0;
      if (isDissolved) bin.forgetSparesIn(head);
    }
    this.hand = hand;
    this.bar = isDissolved ? bar * BAR_RISE : bar;
    return isDissolved;
  }

  /** The empty slab with the most free neighbours, so that gaps join up; or −1. */
  private bestIn(bin: Bin): number {
    const { shape } = bin;
    const { pages, slabFlags } = this.slabs;
    let best = -1;
    for (let index = Math.min(bin.spares, CANDIDATES * shape.chunks) - 1, most = 0; index >= 0; index--) {
      const head = shape.headOf(bin.spareAt(index));
      if (head === best || !slabFlags.isEmpty(head, shape)) continue;
      const neighbours = (pages.isFree(head - 1) ? 1 : 0) + (pages.isFree(head + shape.pages) ? 1 : 0);
      if (neighbours < most) continue;
      most = neighbours;
      best = head;
    }
    return best;
  }
}

/** A bin with n spares runs dry about once in n² uses, so this is the memory held for each miss that it saves. */
function surplusOf({ spares, size }: Bin): number {
  return spares * spares * size;
}
