/** Who holds each live chunk. A pool may have millions, so the walk keeps nothing on the heap for any. */
import { MAX_RECORDS } from '../../layout/ledger.js';
import { Chunk, isExclusive, isQueued, payloadOf, stateOf } from '../../layout/words.js';
import { CACHED, NO_CHUNK } from '../../ownership/record-fields.js';
import { isTicket, RecordState } from '../../ownership/record-table.js';
import type { Store } from '../../ownership/store.js';

export interface Holding {
  threadId: number;
  state: 'held' | 'in-flight' | 'collected' | 'cached';
}

export function forEachChunk(
  store: Store,
  visit: (chunk: number, size: number, holdings: Holding[]) => void,
): void {
  store.selfRepair.runIfNeeded();
  const records = recordsByChunk(store);
  store.forEachLive((chunk, seen, size) => {
    const holdings: Holding[] = [];
    if (isExclusive(seen)) holdings.push(heldBy(store, seen, stateOf(seen) === Chunk.Forgotten));
    else if (isQueued(seen))
      holdings.push({ threadId: store.tickets.senderOfChunk(chunk), state: 'in-flight' });
    else {
      const first = chunk * MAX_RECORDS;
      for (let at = firstFrom(records, first); records[at] < first + MAX_RECORDS; at++) {
        const holding = holdingOf(store, records[at] - first, chunk);
        if (holding !== undefined) holdings.push(holding);
      }
    }
    if (holdings.length > 0) visit(chunk, size, holdings);
  });
}

/** Each record in use, as `chunk * MAX_RECORDS + record`, in order. */
function recordsByChunk({ records, fields }: Store): Float64Array {
  const pairs = new Float64Array(records.extent);
  let count = 0;
  records.forEach((record) => {
    const chunk = fields.chunkOf(record);
    if (chunk !== NO_CHUNK && count < pairs.length) pairs[count++] = chunk * MAX_RECORDS + record;
  });
  return pairs.subarray(0, count).sort();
}

function firstFrom(sorted: Float64Array, least: number): number {
  let low = 0;
  for (let high = sorted.length; low < high; ) {
    const middle = (low + high) >> 1;
    if (sorted[middle] < least) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Nothing, if the record has let go of the chunk since it was listed. */
function holdingOf(store: Store, record: number, chunk: number): Holding | undefined {
  const { fields } = store;
  const seen = store.ledger.sections.records[record];
  if (stateOf(seen) < RecordState.Sending || fields.chunkOf(record) !== chunk) return undefined;
  if (!isTicket(seen)) return heldBy(store, seen, stateOf(seen) === RecordState.Forgotten);
  const state = fields.callerOf(record) === CACHED.caller ? 'cached' : 'in-flight';
  return { threadId: fields.senderOf(record), state };
}

function heldBy({ threads }: Store, seen: number, isForgotten: boolean): Holding {
  return { threadId: threads.threadIdOf(payloadOf(seen)), state: isForgotten ? 'collected' : 'held' };
}
