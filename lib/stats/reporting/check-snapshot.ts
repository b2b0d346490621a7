import { describe } from '../../errors.js';
import { SNAPSHOT_VERSION, type Snapshot } from './snapshot.js';

/** What is wrong with a snapshot's version or its figures, as the rest of a sentence about it. */
export function problemOf(snapshot: Snapshot): string | undefined {
  if (snapshot.version === undefined) return 'has no version. Pass what allocator.snapshot() returned.';
  if (snapshot.version !== SNAPSHOT_VERSION) {
    const version = `has version ${describe(snapshot.version)}, and this slabpool reads version ${SNAPSHOT_VERSION}`;
    return `${version}. Compare it with the slabpool that took it, or a later one.`;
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
    if (!isWhole) return `has damaged or missing ${name}. Pass it whole, as snapshot() returned it.`;
  }
  return undefined;
}
