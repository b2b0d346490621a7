import { loadInOrder, swap } from '../../../lib/layout/atomics.js';
import { payloadOf, stateOf } from '../../../lib/layout/words.js';
import type { Store } from '../../../lib/ownership/store.js';
import { Counter } from '../../../lib/threads/seat-table.js';
import { PageState } from '../pages/page-table.js';
import type { Range, Shape } from '../pool/geometry.js';
import { sizeClassOf } from '../pool/size-classes.js';
import type { SlabTable } from '../slabs/slab-table.js';
import type { Bin } from './bin.js';

/**
 * Keeps every thread's allocations out of a window while it is emptied. It holds the free chunks as an allocation
 * would, and each free page as a slab of one chunk, so after a kill they come back as any others do.
 */
export class Fence {
  private readonly held: Array<[chunk: number, bin: Bin]> = [];
  private readonly heads: number[] = [];

  constructor(
    private readonly store: Store,
    private readonly slabs: SlabTable,
    private readonly binFor: (sizeClass: number) => Bin,
  ) {}

  /** Returns the window's live chunks, or nothing if another thread is changing its slabs. Call it under the guard. */
  enclose([start, end]: Range): number[] | undefined {
    const { geometry, sections } = this.slabs;
    const onePage = geometry.shapeOf(sizeClassOf(geometry.pageBytes));
    const live: number[] = [];
    for (let head = start; head < end; ) {
      const seen = loadInOrder(sections.pages, head);
      const isOpen = stateOf(seen) === PageState.Open;
      const shape = isOpen ? geometry.shapeOf(payloadOf(seen)) : onePage;
      const first = shape.firstChunk(head);
      this.heads.push(head);
      if (isOpen) {
        for (let chunk = first; chunk < first + shape.chunks; chunk++)
          if (!this.hold(chunk, shape)) live.push(chunk);
      } else if (this.slabs.claimAt(head, shape)) {
        this.slabs.make(head, shape);
        this.note(first, shape);
      } else return undefined;
      head += shape.pages;
    }
    return live;
  }

  /** Returns false if the chunk is not free. */
  hold(chunk: number, shape = this.slabs.shapeAt(this.slabs.geometry.headOf(chunk))): boolean {
    const { chunks, sections } = this.slabs;
    const seen = loadInOrder(chunks, chunk);
    if (!shape.isUnused(seen) || !swap(chunks, chunk, seen, this.store.held)) return false;
    this.note(chunk, shape);
    if (seen === shape.purged) sections.purgedIn[shape.headOf(chunk)] = 0;
    return true;
  }

  /** Frees all that it holds, and dissolves the slabs that this leaves empty. */
  _dispose(): void {
    for (let last = this.held.pop(); last !== undefined; last = this.held.pop()) last[1].give(last[0]);
    for (const head of this.heads.splice(0)) this.slabs.dissolve(head);
  }

  /** A held chunk counts as a release that is undone, so that the stats show no allocation. */
  private note(chunk: number, { sizeClass }: Shape): void {
    const { counters } = this.store.threads;
    const bin = this.binFor(sizeClass);
    this.held.push([chunk, bin]);
    counters[Counter.NetBytes] += bin.size;
    counters[Counter.Frees]--;
  }
}
