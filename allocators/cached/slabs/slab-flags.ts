import { loadInOrder, storeWord, swap } from '../../../lib/layout/atomics.js';
import { word } from '../../../lib/layout/words.js';
import type { Shape } from '../pool/geometry.js';
import type { PoolSections } from '../pool/layout.js';
import { SIZE_CLASSES } from '../pool/size-classes.js';
import { FlagTrees } from './flag-trees.js';

/** A head page's word in `flagStates`. All but Quiet tell the purger that the slab has been used. */
export const enum FlagState {
  Quiet = 0,
  /** One of the slab's flags may be down, so the next release must raise them. */
  Stale = 1,
  /** Payload: the seat of a thread that is raising the flags. */
  Raising = 2,
  /** Payload: the size class. Both flags are up, so a release need do nothing. */
  Raised = 3,
}

/** The tree after those of the size classes. */
const MAY_BE_EMPTY = SIZE_CLASSES;

/**
 * Where the free chunks are. A slab has two flags: that it may have a free chunk, in the tree of its
 * size class, and that it may be empty. A release raises both, and a search that finds one wrong
 * lowers it. So a search that failed is not repeated until something is freed.
 */
export class SlabFlags {
  private readonly flags: FlagTrees;
  readonly flagStates: Int32Array;
  private readonly raising: number;

  constructor(
    sections: PoolSections,
    private readonly chunks: Int32Array,
    seat: number,
  ) {
    this.flags = new FlagTrees(sections.flags, sections.pages.length, seat);
    this.flagStates = sections.flagStates;
    this.raising = word(FlagState.Raising, seat);
  }

  /** Call after freeing a chunk of the slab. */
  noteFreed(head: number, shape: Shape): void {
    storeWord(this.flagStates, head, this.raising);
    this.raise(head, shape, true);
    // The swap fails if a thread has begun to lower a flag meanwhile.
    swap(this.flagStates, head, this.raising, word(FlagState.Raised, shape.sizeClass));
  }

  /** Raises flags without counting as a use of the slab. */
  raise(head: number, shape: Shape, mayBeEmpty: boolean): void {
    this.flags.raise(shape.sizeClass, head);
    if (mayBeEmpty) this.flags.raise(MAY_BE_EMPTY, head);
  }

  /** Makes the slab's next release raise its flags again. */
  markStale(head: number): void {
    if (loadInOrder(this.flagStates, head) > FlagState.Stale)
      storeWord(this.flagStates, head, FlagState.Stale);
  }

  /** The first slab from `from` up that may have a free chunk of this shape, or −1. */
  nextWithRoom(shape: Shape, from: number): number {
    return this.flags.next(shape.sizeClass, from);
  }

  nextMaybeEmpty(from: number): number {
    return this.flags.next(MAY_BE_EMPTY, from);
  }

  /** A chunk's word names its size class, so this is right whatever is at `head` now. */
  hasUnused(head: number, shape: Shape): boolean {
    for (let chunk = shape.firstChunk(head), end = chunk + shape.chunks; chunk < end; chunk++) {
      if (shape.isUnused(loadInOrder(this.chunks, chunk))) return true;
    }
    return false;
  }

  isEmpty(head: number, shape: Shape): boolean {
    for (let chunk = shape.firstChunk(head), end = chunk + shape.chunks; chunk < end; chunk++) {
      if (!shape.isUnused(loadInOrder(this.chunks, chunk))) return false;
    }
    return true;
  }

  dropIfFull(head: number, shape: Shape): void {
    const token = this.flags.beginLowering(shape.sizeClass, head);
    this.markStale(head);
    if (!this.hasUnused(head, shape)) this.flags.lower(shape.sizeClass, head, token);
  }

  /** `isEmptySlab` is asked once the lowering has begun, so that a release in between is not lost. */
  dropUnlessEmpty(head: number, isEmptySlab: (head: number) => boolean): void {
    const token = this.flags.beginLowering(MAY_BE_EMPTY, head);
    this.markStale(head);
    if (!isEmptySlab(head)) this.flags.lower(MAY_BE_EMPTY, head, token);
  }
}
