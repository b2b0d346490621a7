import { Counter, type SeatTable } from '../../../lib/threads/seat-table.js';
import type { SlabTable } from '../slabs/slab-table.js';
import { SpareSlabs } from './spare-slabs.js';

// Free chunks make the next allocation cheap, so a pool keeps some: this many bytes, plus a share
// of what is live, but no more than a share of its remaining room.
const IDLE_BYTES = 8 * 2 ** 20;
const IDLE_SHARE_OF_LIVE = 1 / 16;
/** Making a slab costs several times as much when other cores make them too. */
const IDLE_SHARE_OF_LIVE_IF_SHARED = 1 / 6;
const IDLE_SHARE_OF_ROOM = 1 / 3;
/** Slabs to look at for each new one, besides one for each of its pages. This bounds the pause. */
const STEPS = 16;
/** So many of this thread's spare slabs go between looks at the flags, which also show other threads' slabs. */
const SPARES_PER_LOOK = 4;

/** Decides when empty slabs are dissolved, and which. */
export class Scavenger {
  readonly spareSlabs: SpareSlabs;
  private hand = 0;
  private sparesUntilLook = 0;

  constructor(
    private readonly slabs: SlabTable,
    private readonly threads: SeatTable,
  ) {
    this.spareSlabs = new SpareSlabs(slabs);
  }

  /** Call before making a slab, so that the pool reuses idle pages before it touches new ones. */
  keepIdleLow(pagesWanted: number): void {
    const { pages, geometry } = this.slabs;
    const live = this.threads.total(Counter.NetBytes) / geometry.pageBytes;
    const isShared = this.threads.totalOfOthers(Counter.SlabsMade) > 0;
    const allowance = Math.min(
      IDLE_BYTES / geometry.pageBytes + live * (isShared ? IDLE_SHARE_OF_LIVE_IF_SHARED : IDLE_SHARE_OF_LIVE),
      (geometry.pages - live) * IDLE_SHARE_OF_ROOM,
    );
    for (let steps = STEPS + pagesWanted; pages.takenHint > live + allowance && steps > 0; steps--) {
      if (!this.step()) return;
    }
  }

  /** Dissolves empty slabs until there is a run of `pagesWanted`, or none is left. Returns the pages freed. */
  makeRoom(pagesWanted: number): number {
    const { pages, slabFlags } = this.slabs;
    let freed = 0;
    for (let head = slabFlags.nextMaybeEmpty(0); head >= 0; head = slabFlags.nextMaybeEmpty(head + 1)) {
      const dissolved = this.visit(head);
      freed += dissolved;
      if (dissolved > 0 && pages.hasRun(pagesWanted)) break;
    }
    return freed;
  }

  /** Tries to dissolve one slab. Returns false if none is left to try. */
  private step(): boolean {
    if (this.sparesUntilLook > 0 && this.spareSlabs.dissolveOne()) {
      this.sparesUntilLook--;
      return true;
    }
    const head = this.slabs.slabFlags.nextMaybeEmpty(this.hand);
    if (head < 0 && this.hand === 0) return false;
    this.hand = head + 1;
    // It stays with the flags for as long as they are right.
    this.sparesUntilLook = head >= 0 && this.visit(head) > 0 ? 0 : SPARES_PER_LOOK;
    return true;
  }

  /** Dissolves a slab if it is empty. Returns the pages freed. */
  visit(head: number): number {
    const dissolved = this.slabs.dissolve(head);
    this.slabs.slabFlags.dropUnlessEmpty(head, this.slabs.isEmptyAt);
    return dissolved;
  }
}
