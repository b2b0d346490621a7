import { Counter, type Threads } from '../../lib/ownership/threads.js';
import type { Slabs } from './slabs.js';

/** Free chunks make the next allocation cheap, so a pool keeps this many bytes of them, */
const IDLE_BYTES = 4 * 2 ** 20;
/** and this share of what is live. */
const IDLE_SHARE = 1 / 6;
/** Pages to look at for each new slab, besides a few for each of its own. This bounds the pause. */
const STEPS = 256;

/** Decides when empty slabs are dissolved. */
export class Scavenger {
  private hand = 0;

  constructor(
    private readonly slabs: Slabs,
    private readonly threads: Threads,
    private readonly pageBytes: number,
  ) {}

  /** Call before making a slab, so that the pool reuses idle pages before it touches new ones. */
  keepIdleLow(pagesWanted: number): void {
    const { pages } = this.slabs;
    const liveBytes = this.threads.total(Counter.NetBytes);
    let excess = pages.takenHint - (liveBytes * (1 + IDLE_SHARE) + IDLE_BYTES) / this.pageBytes;
    const top = pages.top;
    for (let steps = Math.min(STEPS + 8 * pagesWanted, top); excess > 0 && steps > 0; steps--) {
      if (++this.hand >= top) this.hand = 0;
      excess -= this.slabs.dissolve(this.hand);
    }
  }

  /** Returns the pages that it freed. */
  dissolveAll(): number {
    let freed = 0;
    for (let head = this.slabs.pages.top - 1; head >= 0; head--) freed += this.slabs.dissolve(head);
    return freed;
  }
}
