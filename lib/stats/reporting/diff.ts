import { describe, failure } from '../../errors.js';
import { type HeldReference, mergeReferences } from '../sampling/held-reference.js';
import type { Leak } from '../sampling/tracker.js';
import { problemOf } from './check-snapshot.js';
import { entryOf } from './entry-of.js';
import { type Amount, largestFirst, type Site, sitesOf } from './ranking.js';
import { lacksEstimates, type Snapshot } from './snapshot.js';

interface Growth {
  /** How many more buffers are live. */
  count: number;
  /** How many more bytes. */
  bytes: number;
}

/** What grew between two snapshots. Both lists are largest first, and leave out what did not grow. */
export interface SnapshotDiff {
  /** The change in each, which may be negative. */
  liveBuffers: number;
  liveBytes: number;
  /** Untracked buffers are one entry, with no `stack`. `references` has those that are held more often.
   * What only caches hold comes last, with `cached`. `estimatedBytes`, at the level `sampled`, is the
   * change in the site's estimate. A site is also listed if that is more than its error, whatever its `count`. */
  sites: Array<
    Growth & { estimatedBytes?: number; stack?: string; references?: HeldReference[]; cached?: true }
  >;
  sizeClasses: Array<Growth & { size: number }>;
}

/** Which allocation sites and size classes grew. The snapshots may have been through JSON. */
export function diffSnapshots(before: Snapshot, after: Snapshot): SnapshotDiff {
  checkSnapshot('before', before);
  checkSnapshot('after', after);
  const hasEstimates =
    !lacksEstimates(before) &&
    !lacksEstimates(after) &&
    after.leaks.some((leak) => leak.estimatedBytes !== undefined);
  const sizeClasses = growth(before, after, (snapshot) =>
    snapshot.sizeClasses.map((row) => [row.size, { count: row.liveBuffers, bytes: row.liveBytes }]),
  );
  return {
    liveBuffers: after.stats.liveBuffers - before.stats.liveBuffers,
    liveBytes: after.stats.liveBytes - before.stats.liveBytes,
    sites: [false, true].flatMap((isCached) => grownSites(before, after, isCached, hasEstimates)),
    sizeClasses: sizeClasses
      .filter(([, change]) => hasGrown(change))
      .map(([size, grown]) => ({ size, ...grown })),
  };
}

function grownSites(
  before: Snapshot,
  after: Snapshot,
  isCached: boolean,
  hasEstimates: boolean,
): SnapshotDiff['sites'] {
  const amountOf = ({ count, bytes, estimatedBytes = bytes }: Amount): Amount =>
    hasEstimates ? { count, bytes, estimatedBytes } : { count, bytes };
  const rowsOf = ({ leaks }: Snapshot): Leak[] => leaks.filter((leak) => (leak.cached === true) === isCached);
  const [earlier, later] = [before, after].map(
    (snapshot) => new Map(sitesOf(rowsOf(snapshot)).map((site) => [site.stack, site])),
  );
  const isBeyondError = (stack: string, { estimatedBytes = 0 }: Amount): boolean =>
    estimatedBytes > Math.hypot(errorOf(earlier.get(stack), before), errorOf(later.get(stack), after));
  return growth(before, after, (snapshot) =>
    rowsOf(snapshot).map((row) => [row.stack ?? undefined, amountOf(row)]),
  )
    .filter(([stack, change]) => hasGrown(change) || (stack !== undefined && isBeyondError(stack, change)))
    .map(([stack, grown]) => {
      const references = mergeReferences([
        ...(earlier.get(stack)?.references ?? []).map((it) => ({ ...it, count: -it.count })),
        ...(later.get(stack)?.references ?? []),
      ]);
      return {
        ...grown,
        ...(stack !== undefined && { stack }),
        ...(references.length > 0 && { references }),
        ...(isCached && { cached: true as const }),
      };
    });
}

/**
 * The standard error of a site's estimate. Samples only share out bytes whose total is known, so the
 * error vanishes as the site comes to have its size class, or the pool, to itself.
 */
function errorOf(site: Site | undefined, { sizeClasses, stats }: Snapshot): number {
  if (site === undefined) return 0;
  const { count, bytes, estimatedBytes = bytes } = site;
  const sizeClass = sizeClasses.find((row) => row.size === bytes / count && row.liveBytes >= estimatedBytes);
  const othersShare = Math.max(1 - estimatedBytes / (sizeClass ?? stats).liveBytes, 0);
  return (estimatedBytes - bytes) * Math.sqrt(othersShare / count);
}

function hasGrown({ count, bytes }: Amount): boolean {
  return bytes > 0 || (bytes === 0 && count > 0);
}

/** The change in each key's rows, largest first. */
function growth<Key>(
  before: Snapshot,
  after: Snapshot,
  rowsOf: (snapshot: Snapshot) => Array<[Key, Amount]>,
): Array<[Key, Amount]> {
  const totals = new Map<Key, Amount>();
  const addUp = (snapshot: Snapshot, sign: number): void => {
    for (const [key, row] of rowsOf(snapshot)) {
      const total = entryOf(totals, key, () => ({ count: 0, bytes: 0 }));
      total.count += sign * row.count;
      total.bytes += sign * row.bytes;
      if (row.estimatedBytes !== undefined)
        total.estimatedBytes = (total.estimatedBytes ?? 0) + sign * row.estimatedBytes;
    }
  };
  addUp(before, -1);
  addUp(after, 1);
  return [...totals].sort(([, a], [, b]) => largestFirst(a, b));
}

function checkSnapshot(which: string, snapshot: Snapshot): void {
  const refuse = (problem: string): Error => failure('ERR_BAD_DATA', `the ${which} snapshot ${problem}`);
  if (typeof snapshot !== 'object' || snapshot === null || Array.isArray(snapshot)) {
    throw refuse(
      `is ${describe(snapshot)}. Pass one result of snapshot(), after JSON.parse if it was saved.`,
    );
  }
  const problem = problemOf(snapshot);
  if (problem !== undefined) throw refuse(problem);
}
