/**
 * The sections that the cached allocator adds to the ledger.
 *
 *   section     holds                                           written by
 *   pageCounts  how far pages have been used, and how many are  anyone, atomically
 *   purging     what the purger has done                        the main thread
 *   purged      how many bytes it has given back                the main thread
 *   changes     how often pages have been freed, and where      anyone, atomically  (pages/change-tree.ts)
 *   edits       who is making, dissolving or purging a slab     the seat's thread   (slabs/edits.ts)
 *   pages       one word for each page: the truth               anyone, atomically  (pages/page-table.ts)
 *   classes     a head page's size class                        the thread that claimed it
 *   dirt        whether a page may hold anything but zeros      the same, and the purger
 *   wideRows    whether a page's wide row may be resident       the same
 *   purgedIn    how many of a slab's bytes are not resident     the purger; anyone may zero it
 *   flagStates  whether a slab's flags are up                   anyone, atomically  (slabs/slab-flags.ts)
 *   flags       which slabs may have free chunks, or be empty   anyone, atomically  (slabs/flag-trees.ts)
 */
import { type Ledger, LINE_WORDS, MAX_THREADS } from '../../../lib/layout/ledger.js';
import type { Sections } from '../../../lib/layout/sections.js';
import { MAX_PAYLOAD } from '../../../lib/layout/words.js';
import { Geometry } from './geometry.js';
import { levelsFor } from './levels.js';
import { SIZE_CLASSES } from './size-classes.js';

/** A group is 32 pages, and each count of the change tree stands for 32 below it. */
export const GROUP_SHIFT = 5;
/** A word of a flag tree has 16 flags. */
export const FLAG_SHIFT = 4;

export const enum PageCount {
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
    pageCounts: [Int32Array, PageCount.Count],
    purging: [Int32Array, Purging.Count],
    purged: [Float64Array, 1],
    changes: [Int32Array, levelsFor(pages, GROUP_SHIFT).words],
    edits: [Int32Array, (MAX_THREADS + 1) * LINE_WORDS],
    pages: [Int32Array, pages],
    classes: [Uint8Array, pages],
    dirt: [Uint8Array, pages],
    wideRows: [Uint8Array, pages],
    purgedIn: [Int32Array, pages],
    flagStates: [Int32Array, pages],
    flags: [Int32Array, (SIZE_CLASSES + 1) * levelsFor(pages, FLAG_SHIFT).words],
  } as const;
}

export type PoolSections = Sections<ReturnType<typeof poolPlan>>;

export function poolSectionsOf(ledger: Ledger): PoolSections {
  return ledger.extraSections(poolPlan(Geometry.pagesIn(ledger.maxBytes)));
}
