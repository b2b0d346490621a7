/**
 * The sections that the cached allocator adds to the ledger.
 *
 *   section    holds                                           written by
 *   marks      how far pages have been used, and how many are  anyone, atomically
 *   purging    what the purger has done                        the main thread
 *   purged     how many bytes it has given back                the main thread
 *   transits   who is making or dissolving a slab              the seat's thread             (transits.ts)
 *   pages      one word for each page: the truth               anyone, atomically            (page-table.ts)
 *   classes    a head page's size class                        the thread that claimed it
 *   dirt       whether a page may hold anything but zeros      the same, and the purger
 *   wideRows   whether a page's wide row may be resident       the same
 *   stockedBy  the seat that last took hints from a slab       anyone; only a hint
 *   purgedIn   how many of a slab's bytes are not resident     the purger; anyone may zero it
 *   reports    whether a slab's free chunks have been flagged  anyone, atomically            (vacancies.ts)
 *   flags      which slabs may have free chunks, or be empty   anyone, atomically            (flag-trees.ts)
 *   changes    how often pages have been freed, and where      anyone, atomically            (change-tree.ts)
 */
import { type Ledger, LINE_WORDS, MAX_THREADS } from '../../../lib/layout/ledger.js';
import type { Sections } from '../../../lib/layout/sections.js';
import { MAX_PAYLOAD } from '../../../lib/layout/words.js';
import { ChangeTree } from '../pages/change-tree.js';
import { FlagTrees } from '../slabs/flag-trees.js';
import { Geometry } from './geometry.js';
import { SIZE_CLASSES } from './size-classes.js';

export const enum Mark {
  /** No page from here up has ever been claimed. */
  Top,
  /** A hint: how many pages are in slabs. */
  Taken,
  Peak,
  Count,
}

export const enum Purging {
  /** Whether the purger will look at the pool again without being woken. */
  IsAwake,
  Sleeps,
  Trims,
  /** Whether the main thread has the pool's memory already. */
  HasPool,
  Count,
}

export const enum Dirt {
  /** Never used, or purged: zero, and not resident. */
  Clean,
  Dirty,
  /** Dirty, and freed since the purger last looked. */
  JustFreed,
}

/** Who changes the pool's pages: a seated thread, or the purger. */
export interface Editor {
  readonly seat: number;
  readonly holder: number;
}

/** The main thread outlives all others, so its purger needs no seat from which to be recovered. */
export const PURGER: Editor = { seat: MAX_THREADS, holder: MAX_PAYLOAD };

export function poolPlan(pages: number) {
  return {
    marks: [Int32Array, Mark.Count],
    purging: [Int32Array, Purging.Count],
    purged: [Float64Array, 1],
    changes: [Int32Array, ChangeTree.wordsFor(pages)],
    transits: [Int32Array, (MAX_THREADS + 1) * LINE_WORDS],
    pages: [Int32Array, pages],
    classes: [Uint8Array, pages],
    dirt: [Uint8Array, pages],
    wideRows: [Uint8Array, pages],
    stockedBy: [Uint8Array, pages],
    purgedIn: [Int32Array, pages],
    reports: [Int32Array, pages],
    flags: [Int32Array, (SIZE_CLASSES + 1) * FlagTrees.wordsFor(pages)],
  } as const;
}

export type PoolSections = Sections<ReturnType<typeof poolPlan>>;

export function poolSectionsOf(ledger: Ledger): PoolSections {
  return ledger.extraSections(poolPlan(Geometry.pagesIn(ledger.maxBytes)));
}
