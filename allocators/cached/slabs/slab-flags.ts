import { loadInOrder, storeWord, swap } from '../../../lib/layout/atomics.js';
import { stateOf, word } from '../../../lib/layout/words.js';
import { PageState } from '../pages/page-table.js';
import type { Shape } from '../pool/geometry.js';
import type { PoolSections } from '../pool/layout.js';
import { SIZE_CLASSES } from '../pool/size-classes.js';
import { FlagTrees } from './flag-trees.js';

/** A head page's word in `reports`. All but Quiet tell the purger that the slab has been used. */
export const enum Report {
  Quiet = 0,
  /** One of its flags may be down, so the next release must report. */
  Due = 1,
  /** Payload: the seat of a thread that is raising its flags. */
  Pending = 2,
  /** Payload: the size class. Both its flags are up, so a release need do nothing. */
  Made = 3,
}

/** The tree after those of the size classes. */
const MAY_BE_EMPTY = SIZE_CLASSES;

/**
 * Where the free chunks are. A slab has two flags: that it may have a free chunk, in the tree of its
 * size class, and that it may be empty. A release raises both, and a search that finds one wrong
 * lowers it. So a search that failed is not repeated until something is freed.
 */
export class Vacancies {
  private readonly flags: FlagTrees;
  readonly reports: Int32Array;
  private readonly pending: number;

  constructor(
    private readonly sections: PoolSections,
    private readonly chunks: Int32Array,
    seat: number,
  ) {
    this.flags = new FlagTrees(sections.flags, sections.pages.length, seat);
    this.reports = sections.reports;
    this.pending = word(Report.Pending, seat);
  }

  /** Call after freeing a chunk of the slab. */
  report(head: number, shape: Shape): void {
    storeWord(this.reports, head, this.pending);
    this.raise(head, shape, true);
    // It fails if a flag has been doubted meanwhile.
    swap(this.reports, head, this.pending, word(Report.Made, shape.sizeClass));
  }

  /** Raises flags without counting as a use of the slab. */
  raise(head: number, shape: Shape, mayBeEmpty: boolean): void {
    this.flags.raise(shape.sizeClass, head);
    if (mayBeEmpty) this.flags.raise(MAY_BE_EMPTY, head);
  }

  /** Makes the slab's next release report again. */
  renew(head: number): void {
    if (loadInOrder(this.reports, head) > Report.Due) storeWord(this.reports, head, Report.Due);
  }

  /** The first slab from `from` up that may have a free chunk of this shape, or −1. */
  nextVacant(shape: Shape, from: number): number {
    return this.flags.next(shape.sizeClass, from);
  }

  nextMaybeEmpty(from: number): number {
    return this.flags.next(MAY_BE_EMPTY, from);
  }

  /** Ask before following a hint into a wide row: on some systems even a read makes a purged page resident. */
  isGone(head: number, shape: Shape): boolean {
    if (!shape.isWide) return false;
    const { pages, classes } = this.sections;
    return stateOf(loadInOrder(pages, head)) < PageState.Editing || classes[head] !== shape.sizeClass;
  }

  /** A chunk's word names its size class, so this is right whatever is at `head` now. */
  hasUnused(head: number, shape: Shape): boolean {
    if (this.isGone(head, shape)) return false;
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
    const doubted = this.flags.doubt(shape.sizeClass, head);
    this.renew(head);
    if (!this.hasUnused(head, shape)) this.flags.lower(shape.sizeClass, head, doubted);
  }

  /** `isEmptySlab` is asked after the doubt, so that a release in between is not lost. */
  dropUnlessEmpty(head: number, isEmptySlab: (head: number) => boolean): void {
    const doubted = this.flags.doubt(MAY_BE_EMPTY, head);
    this.renew(head);
    if (!isEmptySlab(head)) this.flags.lower(MAY_BE_EMPTY, head, doubted);
  }
}
