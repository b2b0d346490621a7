import { Counter, type SeatTable } from '../../lib/threads/seat-table.js';
import type { Geometry } from './geometry.js';
import type { SlabTable } from './slab-table.js';

// Free chunks make the next allocation cheap, so a pool keeps some: this many bytes, plus a share
// of what is live, but no more than a share of its remaining room.
const IDLE_BYTES = 4 * 2 ** 20;
const IDLE_SHARE_OF_LIVE = 1 / 6;
const IDLE_SHARE_OF_ROOM = 1 / 5;
/** Pages to look at for each new slab, besides a few for each of its own. This bounds the pause. */
const STEPS = 256;

/** Decides when empty slabs are dissolved. */
export class Scavenger {
  private hand = 0;

  constructor(
    private readonly slabs: SlabTable,
    private readonly threads: SeatTable,
    private readonly geometry: Geometry,
  ) {}

  /** Call before making a slab, so that the pool reuses idle pages before it touches new ones. */
  keepIdleLow(pagesWanted: number): void {
    const { pages } = this.slabs;
    const { pageBytes } = this.geometry;
    const live = this.threads.total(Counter.NetBytes) / pageBytes;
    const idle = Math.min(
      IDLE_BYTES / pageBytes + live * IDLE_SHARE_OF_LIVE,
      (this.geometry.pages - live) * IDLE_SHARE_OF_ROOM,
    );
    let excess = pages.takenHint - live - idle;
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
