import { describe, failure } from '../errors.js';
import { problemOf } from './check-snapshot.js';
import { entryOf } from './entry-of.js';
import { type HeldReference, mergeReferences } from './held-reference.js';
import { type Amount, largestFirst } from './ranking.js';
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
   * change in the site's estimate. */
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
  const amountOf = ({ count, bytes, estimatedBytes = bytes }: Amount): Amount =>
    hasEstimates ? { count, bytes, estimatedBytes } : { count, bytes };
  const [sites, cachedSites] = [false, true].map((isCached) =>
    growth(before, after, ({ leaks }) =>
      leaks
        .filter((leak) => (leak.cached === true) === isCached)
        .map((leak) => [leak.stack ?? undefined, amountOf(leak)]),
    ),
  );
  const sizeClasses = growth(before, after, (snapshot) =>
    snapshot.sizeClasses.map((row) => [row.size, { count: row.liveBuffers, bytes: row.liveBytes }]),
  );
  return {
    liveBuffers: after.stats.liveBuffers - before.stats.liveBuffers,
    liveBytes: after.stats.liveBytes - before.stats.liveBytes,
    sites: [
      ...sites.map(([stack, grown]) => {
        if (stack === undefined) return grown;
        const references = mergeReferences([
          ...referencesAt(stack, before, -1),
          ...referencesAt(stack, after, 1),
        ]);
        return references.length > 0 ? { ...grown, stack, references } : { ...grown, stack };
      }),
      ...cachedSites.map(([stack, grown]) => ({
        ...grown,
        ...(stack === undefined ? {} : { stack }),
        cached: true as const,
      })),
    ],
    sizeClasses: sizeClasses.map(([size, grown]) => ({ size, ...grown })),
  };
}

function referencesAt(stack: string, { leaks }: Snapshot, sign: number): HeldReference[] {
  return leaks
    .filter((leak) => leak.stack === stack)
    .flatMap((leak) => leak.references ?? [])
    .map((reference) => ({ ...reference, count: sign * reference.count }));
}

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
  return [...totals]
    .filter(([, { count, bytes }]) => bytes > 0 || (bytes === 0 && count > 0))
    .sort(([, a], [, b]) => largestFirst(a, b));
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
