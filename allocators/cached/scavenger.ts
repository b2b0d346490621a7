import { Counter, type SeatTable } from '../../lib/threads/seat-table.js';
import type { SlabTable } from './slab-table.js';

// Free chunks make the next allocation cheap, so a pool keeps some: this many bytes, plus a share
// of what is live, but no more than a share of its remaining room.
const IDLE_BYTES = 4 * 2 ** 20;
const IDLE_SHARE_OF_LIVE = 1 / 6;
const IDLE_SHARE_OF_ROOM = 1 / 3;
/** Slabs to look at for each new one, besides one for each of its pages. This bounds the pause. */
const STEPS = 16;

/** Decides when empty slabs are dissolved. It looks only at those that have had a release since it last did. */
export class Scavenger {
  private hand = 0;

  constructor(
    private readonly slabs: SlabTable,
    private readonly threads: SeatTable,
  ) {}

  /** Call before making a slab, so that the pool reuses idle pages before it touches new ones. */
  keepIdleLow(pagesWanted: number): void {
    const { pages, geometry, vacancies } = this.slabs;
    const live = this.threads.total(Counter.NetBytes) / geometry.pageBytes;
    const idle = Math.min(
      IDLE_BYTES / geometry.pageBytes + live * IDLE_SHARE_OF_LIVE,
      (geometry.pages - live) * IDLE_SHARE_OF_ROOM,
    );
    let excess = pages.takenHint - live - idle;
    for (let steps = STEPS + pagesWanted; excess > 0 && steps > 0; steps--) {
      const head = vacancies.nextMaybeEmpty(this.hand);
      if (head < 0 && this.hand === 0) return;
      this.hand = head + 1;
      if (head >= 0) excess -= this.visit(head);
    }
  }

  /** Dissolves empty slabs until there is a run of `pagesWanted`, or none is left. Returns the pages freed. */
  makeRoom(pagesWanted: number): number {
    const { pages, vacancies } = this.slabs;
    let freed = 0;
    for (let head = vacancies.nextMaybeEmpty(0); head >= 0; head = vacancies.nextMaybeEmpty(head + 1)) {
      const dissolved = this.visit(head);
      freed += dissolved;
      if (dissolved > 0 && pages.hasRun(pagesWanted)) break;
    }
    return freed;
  }

  private visit(head: number): number {
    const dissolved = this.slabs.dissolve(head);
    this.slabs.vacancies.dropUnlessEmpty(head, this.slabs.isEmptyAt);
    return dissolved;
  }
}
