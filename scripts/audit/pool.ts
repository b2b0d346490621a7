import { PageState } from '../../allocators/cached/pages/page-table.js';
import { Geometry } from '../../allocators/cached/pool/geometry.js';
import { PageCount, poolSectionsOf } from '../../allocators/cached/pool/layout.js';
import { Global, type Ledger } from '../../lib/layout/ledger.js';
import { Chunk, isExclusive, isLive, isQueued, payloadOf, stateOf, word } from '../../lib/layout/words.js';
import { CACHED, QUEUED, RecordFields } from '../../lib/ownership/record-fields.js';
import { countOf, isTicket, RecordState } from '../../lib/ownership/record-table.js';
import { threadsOf } from '../../lib/threads/seat-table.js';
import { check, nameOfChunk, nameOfRecord } from './rule.js';

/** Holds each chunk's word against the records and the seats. Returns the tickets that caches and channels should have. */
export function auditPool(ledger: Ledger): { cached: string[]; queued: string[] } {
  const { records, recordFields, chunks, globals } = ledger.sections;
  const fields = new RecordFields(recordFields);
  const seated = new Set(threadsOf(ledger).map(({ holder }) => holder));
  const keepers = new Map<number, number>();
  const [cached, queued]: string[][] = [[], []];
  for (let record = 0; record < globals[Global.Records]; record++) {
    const seen = records[record];
    const state = stateOf(seen);
    if (state === RecordState.Unused || state === RecordState.Retired) continue;
    check(state !== RecordState.Busy && state !== RecordState.Closing, 'a record was lost');
    check(isTicket(seen) || seated.has(payloadOf(seen)), 'memory was lost to a thread that has gone');
    const chunk = fields.chunkOf(record);
    keepers.set(chunk, (keepers.get(chunk) ?? 0) + 1);
    if (isTicket(seen) && fields.callerOf(record) === CACHED.caller) cached.push(nameOfRecord(record));
    if (isTicket(seen) && fields.callerOf(record) === QUEUED.caller) queued.push(nameOfRecord(record));
  }
  for (const chunk of ledger.kind === 'cached'
    ? chunksInSlabs(ledger)
    : chunks.subarray(0, globals[Global.Entries]).keys()) {
    const seen = chunks[chunk];
    const count = keepers.get(chunk) ?? 0;
    keepers.delete(chunk);
    if (isQueued(seen)) queued.push(nameOfChunk(chunk));
    if (isExclusive(seen)) check(seated.has(payloadOf(seen)), 'memory was lost to a thread that has gone');
    if (!isLive(seen) || isExclusive(seen) || isQueued(seen)) check(count === 0, 'something live was freed');
    else check(count > 0, 'memory was lost');
    if (stateOf(seen) !== Chunk.Counted) continue;
    check(countOf(seen) <= count, 'memory was lost to a count that is too high');
    check(countOf(seen) >= count, 'something live will be freed, by a count that is too low');
  }
  check(keepers.size === 0, 'something live was freed, with its slab');
  return { cached, queued };
}

function* chunksInSlabs(ledger: Ledger): Generator<number> {
  const geometry = new Geometry(ledger.maxBytes);
  const { pages, pageCounts } = poolSectionsOf(ledger);
  for (let head = 0; head < pageCounts[PageCount.Top]; head++) {
    const state = stateOf(pages[head]);
    check(
      state !== PageState.Claimed && state !== PageState.Editing,
      'memory was lost in the middle of an edit',
    );
    if (state !== PageState.Open) continue;
    const shape = geometry.shapeOf(payloadOf(pages[head]));
    const tails = pages.subarray(head + 1, head + shape.pages);
    check(
      tails.every((page) => page === word(PageState.Tail, head)),
      'a page has two owners',
    );
    for (let chunk = shape.firstChunk(head), end = chunk + shape.chunks; chunk < end; chunk++) {
      const seen = ledger.sections.chunks[chunk];
      check(isLive(seen) || shape.isUnused(seen), 'memory was lost in a chunk that is closed');
      yield chunk;
    }
  }
}
