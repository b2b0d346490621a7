import { describe, failure } from '../errors.js';
import { type HeldReference, mergeReferences } from './held-reference.js';
import { SNAPSHOT_VERSION, type Snapshot } from './snapshot.js';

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
   * What only caches hold comes last, with `cached`. */
  sites: Array<Growth & { stack?: string; references?: HeldReference[]; cached?: true }>;
  sizeClasses: Array<Growth & { size: number }>;
}

/** Which allocation sites and size classes grew. The snapshots may have been through JSON. */
export function diffSnapshots(before: Snapshot, after: Snapshot): SnapshotDiff {
  checkSnapshot('before', before);
  checkSnapshot('after', after);
  const [sites, cachedSites] = [false, true].map((isCached) =>
    growth(before, after, ({ leaks }) =>
      leaks
        .filter((leak) => (leak.cached === true) === isCached)
        .map((leak) => [leak.stack ?? undefined, leak]),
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
  rowsOf: (snapshot: Snapshot) => Array<[Key, Growth]>,
): Array<[Key, Growth]> {
  const totals = new Map<Key, Growth>();
  const addUp = (snapshot: Snapshot, sign: number): void => {
    for (const [key, row] of rowsOf(snapshot)) {
      const { count, bytes } = totals.get(key) ?? { count: 0, bytes: 0 };
      totals.set(key, { count: count + sign * row.count, bytes: bytes + sign * row.bytes });
    }
  };
  addUp(before, -1);
  addUp(after, 1);
  return [...totals]
    .filter(([, { count, bytes }]) => bytes > 0 || (bytes === 0 && count > 0))
    .sort(([, a], [, b]) => b.bytes - a.bytes || b.count - a.count);
}

function checkSnapshot(which: string, snapshot: Snapshot): void {
  const refuse = (problem: string): Error => failure('ERR_BAD_DATA', `the ${which} snapshot ${problem}`);
  if (typeof snapshot !== 'object' || snapshot === null || Array.isArray(snapshot)) {
    throw refuse(
      `is ${describe(snapshot)}. Pass one result of snapshot(), after JSON.parse if it was saved.`,
    );
  }
  if (snapshot.version !== SNAPSHOT_VERSION) {
    const version = `has version ${describe(snapshot.version)}, and this slabpool reads version ${SNAPSHOT_VERSION}`;
    throw refuse(`${version}. Compare it with the slabpool that took it, or a later one.`);
  }
  const sections: Array<[name: string, rows: unknown, fields: string[]]> = [
    ['stats', [snapshot.stats], ['liveBuffers', 'liveBytes']],
    ['sizeClasses', snapshot.sizeClasses, ['size', 'liveBuffers', 'liveBytes']],
    ['leaks', snapshot.leaks, ['count', 'bytes']],
    [
      'references',
      Array.isArray(snapshot.leaks) && snapshot.leaks.flatMap((leak) => leak?.references ?? []),
      ['count'],
    ],
  ];
  for (const [name, rows, fields] of sections) {
    const isWhole =
      Array.isArray(rows) &&
      rows.every((row: Record<string, unknown> | null) =>
        fields.every((field) => Number.isFinite(row?.[field])),
      );
    if (!isWhole) throw refuse(`has damaged or missing ${name}. Pass it whole, as snapshot() returned it.`);
  }
}
