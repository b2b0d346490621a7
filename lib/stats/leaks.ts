/** Who holds each live chunk, and the report that groups them. */

import { Chunk, isExclusive, payloadOf, stateOf } from '../layout/words.js';
import { UNTRACKED } from '../ownership/lease-references.js';
import { CACHED } from '../ownership/record-fields.js';
import { isTicket, RecordState } from '../ownership/record-table.js';
import type { ReferenceEntry } from '../ownership/reference-table.js';
import type { Store } from '../ownership/store.js';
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
  store.references.forEach((entry) => {
    entryOf(byChunk, entry.chunk, () => []).push(entry);
  });
  forEachChunk(store, (chunk, size, holdings) => {
    const { threadId, state } = holdings.reduce((best, next) =>
      MOST_TELLING.indexOf(next.state) < MOST_TELLING.indexOf(best.state) ? next : best,
    );
    const site = tracker.siteOf(chunk);
    const leak = entryOf(groups, `${site} ${threadId} ${state}`, () => ({
      count: 0,
      bytes: 0,
      threadId,
      ...(state === 'cached' ? { state: 'held' as const, cached: true as const } : { state }),
    }));
    leak.count++;
    leak.bytes += size;
    if (site === UNTRACKED) return;
    leak.stack ??= tracker.sites.textOf(site);
    leak.ageMs = Math.max(leak.ageMs ?? 0, tracker.ageOf(chunk));
    for (const entry of byChunk.get(chunk) ?? []) {
      if (tracker.isCurrent(entry)) entryOf(byLeak, leak, () => []).push(entry);
    }
  });
  for (const [leak, entries] of byLeak) leak.references = tracker.referencesOf(entries);
  return [...groups.values()].sort((a, b) => b.bytes - a.bytes || b.count - a.count);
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
      : shared.get(chunk);
    if (holdings !== undefined) visit(chunk, size, holdings);
  });
}

export function entryOf<Key, Value>(map: Map<Key, Value>, key: Key, make: () => NoInfer<Value>): Value {
  let value = map.get(key);
  if (value === undefined) {
    value = make();
    map.set(key, value);
  }
  return value;
}
