/** The report that groups live chunks by site and holder. */

import { UNTRACKED } from '../../ownership/lease-references.js';
import type { ReferenceEntry } from '../../ownership/reference-table.js';
import type { Store } from '../../ownership/store.js';
import { forEachChunk, type Holding } from '../counting/holdings.js';
import { siteOf, weightOf } from '../sampling/trace.js';
import type { Leak, Tracker } from '../sampling/tracker.js';
import { entryOf } from './entry-of.js';
import { Estimates } from './estimates.js';
import { largestFirst } from './ranking.js';

const MOST_TELLING: ReadonlyArray<Holding['state']> = ['collected', 'held', 'in-flight', 'cached'];

/** Each live chunk counts once, under the holder that says most about why it is live. */
export function leaksOf(store: Store, tracker: Tracker): Leak[] {
  const groups = new Map<string, Leak>();
  const byChunk = new Map<number, ReferenceEntry[]>();
  const byLeak = new Map<Leak, ReferenceEntry[]>();
  const estimates = store.ledger.leakDetection === 'sampled' ? new Estimates() : undefined;
  store.references.forEach((entry) => {
    entryOf(byChunk, entry.chunk, () => []).push(entry);
  });
  forEachChunk(store, (chunk, size, holdings) => {
    const { threadId, state } = holdings.reduce((best, next) =>
      MOST_TELLING.indexOf(next.state) < MOST_TELLING.indexOf(best.state) ? next : best,
    );
    // Read once, since another thread may release the chunk meanwhile.
    const trace = store.traces[chunk];
    const site = siteOf(trace);
    const holder = `${threadId} ${state}`;
    const leak = entryOf(groups, `${site} ${holder}`, () => ({
      count: 0,
      bytes: 0,
      threadId,
      ...(state === 'cached' ? { state: 'held' as const, cached: true as const } : { state }),
    }));
    leak.count++;
    leak.bytes += size;
    estimates?.add(
      leak,
      holder,
      store.classSizeOf(size),
      size,
      site === UNTRACKED ? undefined : weightOf(trace),
    );
    if (site === UNTRACKED) return;
    leak.stack ??= tracker.sites.textOf(site);
    leak.ageMs = Math.max(leak.ageMs ?? 0, tracker.ageOf(trace));
    for (const entry of byChunk.get(chunk) ?? []) {
      if (tracker.isCurrent(entry)) entryOf(byLeak, leak, () => []).push(entry);
    }
  });
  for (const [leak, entries] of byLeak) leak.references = tracker.referencesOf(entries);
  estimates?.shareOut();
  return [...groups.values()].sort(largestFirst);
}
