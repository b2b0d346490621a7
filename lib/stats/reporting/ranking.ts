/** The order of every report. The dashboard's page has the text of these functions, so each stands alone. */
import type { HeldReference } from '../sampling/held-reference.js';
import type { Leak } from '../sampling/tracker.js';

export interface Amount {
  count: number;
  bytes: number;
  estimatedBytes?: number;
}

/** The rows of one allocation site, whichever threads hold them. */
export interface Site extends Amount {
  stack?: string;
  references?: HeldReference[];
  rows?: Leak[];
}

export function largestFirst(a: Amount, b: Amount): number {
  return (
    (b.estimatedBytes ?? b.bytes) - (a.estimatedBytes ?? a.bytes) || b.bytes - a.bytes || b.count - a.count
  );
}

/** Without an estimate, the bytes with no stack belong to every site, and so cannot outrank one. */
export function isUnranked({ stack, estimatedBytes }: Site): boolean {
  return stack === undefined && estimatedBytes === undefined;
}

/** A line that leaks on eight threads has eight rows, and a person needs their sum. */
export function sitesOf(leaks: Leak[]): Site[] {
  const sites = new Map<string | undefined, Site>();
  for (const leak of leaks) {
    const site = sites.get(leak.stack) ?? { count: 0, bytes: 0, stack: leak.stack, references: [], rows: [] };
    sites.set(leak.stack, site);
    site.count += leak.count;
    site.bytes += leak.bytes;
    if (leak.estimatedBytes !== undefined)
      site.estimatedBytes = (site.estimatedBytes ?? 0) + leak.estimatedBytes;
    for (const reference of leak.references ?? []) site.references?.push(reference);
    site.rows?.push(leak);
  }
  return [...sites.values()];
}
