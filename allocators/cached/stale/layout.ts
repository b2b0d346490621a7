/**
 * The sections that a pool adds to its ledger at the level `all`.
 *
 *   section       holds                                          written by
 *   clocks        counts of allocations, bytes and findings      anyone, atomically
 *   shadow        for each 64 bytes that are released, by whom   whoever has claimed them  (shadow.ts)
 *   findings      which sites' memory has had a stale write      anyone, atomically        (findings.ts)
 *   chunkStamps   when each chunk may be used again              its last holder           (bins/quarantine.ts)
 *   pageStamps    the same, for the last release in each page    anyone
 *   globals, sites, siteText   the stacks of releases, apart so that they use up none of the leak reports' room
 */
import { Global, type Ledger, MAX_SITES, SITE_TEXT_BYTES } from '../../../lib/layout/ledger.js';
import type { Sections } from '../../../lib/layout/sections.js';
import { Geometry } from '../pool/geometry.js';
import { poolPlan } from '../pool/layout.js';

/** Every chunk is a whole number of these. */
export const UNIT_BYTES = 64;
/** Those of the table, the one that stands for a full table, and none. */
export const SITE_VALUES = MAX_SITES + 2;

export const enum Clock {
  /** These two are also the fields of a stamp. */
  Allocations,
  Units,
  /** Rises after any part of the shadow is cleared, and before that memory changes. */
  Version,
  Findings,
  Count,
}

export const STAMP_FIELDS = 2;

export function planWithShadow({ pages, pageBytes, chunks }: Geometry) {
  return {
    ...poolPlan(pages),
    clocks: [Int32Array, Clock.Count],
    shadow: [Int32Array, (pages * pageBytes) / UNIT_BYTES],
    findings: [Int32Array, SITE_VALUES],
    chunkStamps: [Int32Array, chunks * STAMP_FIELDS],
    pageStamps: [Int32Array, pages * STAMP_FIELDS],
    globals: [Int32Array, Global.Count],
    sites: [Int32Array, MAX_SITES],
    siteText: [Uint8Array, SITE_TEXT_BYTES],
  } as const;
}

export type ShadowSections = Sections<ReturnType<typeof planWithShadow>>;

export function shadowSectionsOf(ledger: Ledger): ShadowSections {
  return ledger.extraSections(planWithShadow(new Geometry(ledger.maxBytes)));
}
