/**
 * The sections that the cached allocator adds to the ledger.
 *
 *   section   holds                                             written by
 *   marks     how far pages have been used, and how many are    anyone, atomically
 *   pages     one word for each page: the truth                 anyone, atomically (page-table.ts)
 *   classes   a head page's size class                          the thread that claimed it
 *   dirty     whether a page has ever been in a slab            the thread that claimed it
 *   taken     a bit for each page; a set bit is never wrong     the thread that claimed it
 *   vacant    size class + 1, if the slab may have free chunks  anyone; only a hint
 */
import type { Sections } from '../../lib/layout/sections.js';

export const enum Mark {
  /** No page from here up has ever been claimed. */
  Top,
  /** A hint: how many pages are in slabs. */
  Taken,
  Peak,
  Count,
}

export function poolPlan(pages: number) {
  return {
    marks: [Int32Array, Mark.Count],
    pages: [Int32Array, pages],
    classes: [Uint8Array, pages],
    dirty: [Uint8Array, pages],
    taken: [Int32Array, Math.ceil(pages / 32)],
    vacant: [Uint8Array, pages],
  } as const;
}

export type PoolSections = Sections<ReturnType<typeof poolPlan>>;
