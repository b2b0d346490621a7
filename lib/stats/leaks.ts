/** Who holds each live chunk, and the report that groups them. */

import { Chunk, isExclusive, isQueued, payloadOf, stateOf } from '../layout/words.js';
import { UNTRACKED } from '../ownership/lease-references.js';
import { CACHED } from '../ownership/record-fields.js';
import { isTicket, RecordState } from '../ownership/record-table.js';
import type { ReferenceEntry } from '../ownership/reference-table.js';
import type { Store } from '../ownership/store.js';
import { entryOf } from './entry-of.js';
import { Estimates } from './estimates.js';
import { largestFirst } from './ranking.js';
import { siteOf, weightOf } from './trace.js';
import type { Leak, Tracker } from './tracker.js';

interface Holding {
  threadId: number;
  state: Leak['state'] | 'cached';
}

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

export function forEachChunk(
  store: Store,
  visit: (chunk: number, size: number, holdings: Holding[]) => void,
): void {
  const heldBy = (seen: number, isForgotten: boolean): Holding => ({
    threadId: store.threads.threadIdOf(payloadOf(seen)),
    state: isForgotten ? 'collected' : 'held',
  });
  store.selfRepair.runIfNeeded();
  const shared = new Map<number, Holding[]>();
  store.records.forEach((record, seen) => {
    const state = stateOf(seen);
    if (state < RecordState.Sending) return;
    entryOf(shared, store.fields.chunkOf(record), () => []).push(
      isTicket(seen)
        ? {
            threadId: store.fields.senderOf(record),
            state: store.fields.callerOf(record) === CACHED.caller ? 'cached' : 'in-flight',
          }
        : heldBy(seen, state === RecordState.Forgotten),
    );
  });
  store.forEachLive((chunk, seen, size) => {
    const holdings = isExclusive(seen)
      ? [heldBy(seen, stateOf(seen) === Chunk.Forgotten)]
      : isQueued(seen)
        ? [{ threadId: store.chunkTickets.senderOf(chunk), state: 'in-flight' as const }]
        : shared.get(chunk);
    if (holdings !== undefined) visit(chunk, size, holdings);
  });
}
