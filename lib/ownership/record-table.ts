/**
 * Who holds a shared chunk. Each hold, and each handle in flight, has a record:
 *
 *   Unused --> Busy --> Held or Ticket --> Busy --> Closing --> Unused
 *          count + 1    Ticket --> Held    count − 1
 *                       on receive
 *
 * The chunk's word counts its records, so sharing and releasing take constant time. A record is
 * Busy around each change to that count. If its thread dies just then, nobody can know whether the
 * change was made, so recovery makes the chunk Uncounted: from then on the records alone decide,
 * and each release looks for another. A kill can delay a free, but never bring one forward.
 */
import { failure, quote } from '../errors.js';
import { add, loadInOrder, loadWord, storeInOrder, storeWord, swap } from '../layout/atomics.js';
import { Global, type Ledger, MAX_RECORDS, MAX_THREADS } from '../layout/ledger.js';
import { WordTable } from '../layout/word-table.js';
import { Chunk, MAX_PAYLOAD, payloadOf, stateOf, word } from '../layout/words.js';
import { Counter, type SeatTable } from '../threads/seat-table.js';
import { Keepers } from './keepers.js';
import type { Hold } from './lease.js';
import { CACHED, NO_CHUNK, type RecordFields } from './record-fields.js';

/** The payload is the holder, except for the two tickets. States from Sending up keep the chunk alive. */
export const enum RecordState {
  Unused = 0,
  /** No longer a reference, but its thread has yet to see whether it was the last. */
  Closing = 1,
  /** Out of serial numbers, and never used again, so that no old handle can match a new ticket. */
  Retired = 2,
  /** A ticket on its way into a channel or a cache. It can be received, but is revoked if its sender dies. */
  Sending = 3,
  Held = 4,
  /** As Held, but the holder's buffers were collected without a release. */
  Forgotten = 5,
  Busy = 6,
  /** Payload: a serial number, which the handle carries too. */
  Ticket = 7,
}

export function isTicket(recordWord: number): boolean {
  return (recordWord & RecordState.Sending) === RecordState.Sending;
}

/** In a Counted word. A cache's reader adds itself only where this is set, and so leaves other owners' chunks alone. */
const WAS_CACHED = word(0, 2 ** 27);
export const NO_RECORD = -1;

export function countOf(chunkWord: number): number {
  return payloadOf(chunkWord & ~WAS_CACHED);
}

/** How many records a chunk has, or 0 if they are not counted. */
export function holdsOf(chunkWord: number): number {
  return stateOf(chunkWord) === Chunk.Counted ? countOf(chunkWord) : 0;
}

/** Whether a chunk's only record may be a cache's. Without a count, only a search could tell. */
export function mayBeOnlyCached(chunkWord: number): boolean {
  return chunkWord === (word(Chunk.Counted, 1) | WAS_CACHED) || stateOf(chunkWord) === Chunk.Uncounted;
}

export class RecordTable {
  /** How many records lie between those that neighbouring seats use first. The checkers keep them together. */
  static spacing = 32;
  private readonly keepers = new Keepers();
  private readonly words: Int32Array;
  private readonly chunks: Int32Array;
  private readonly table: WordTable;
  private readonly holder: number;
  private readonly busy: number;
  private readonly held: number;

  /** `free` is given each chunk whose last record has gone, as Held by this thread. */
  constructor(
    private readonly ledger: Ledger,
    private readonly fields: RecordFields,
    private readonly threads: SeatTable,
    private readonly free: (chunk: number) => void,
  ) {
    const { holder } = threads;
    this.holder = holder;
    this.words = ledger.sections.records;
    this.chunks = ledger.sections.chunks;
    this.table = new WordTable(
      this.words,
      ledger.sections.globals,
      Global.Records,
      (holder % MAX_THREADS) * RecordTable.spacing,
    );
    this.busy = word(RecordState.Busy, holder);
    this.held = word(RecordState.Held, holder);
  }

  /** No record at or past this index has ever been used. */
  get extent(): number {
    return this.table.extent();
  }

  /**
   * Moves this thread's hold on a chunk out of the chunk's word and into a record. Like `add` and
   * `reopen`, it leaves the record Busy, for `hold` or a ticket.
   */
  promote(hold: Hold): number {
    const record = this.open(hold.chunk);
    storeInOrder(this.chunks, hold.chunk, word(Chunk.Counted, 1));
    hold.record = record;
    return record;
  }

  /** Adds a record to a chunk that this thread holds through another. */
  add(chunk: number): number {
    const record = this.open(chunk);
    for (;;) {
      const seen = loadInOrder(this.chunks, chunk);
      if (swap(this.chunks, chunk, seen, this.withOneMore(seen))) return record;
    }
  }

  /** Lets `addReader` add to a chunk that this thread holds through a record. */
  markCached(chunk: number): void {
    for (;;) {
      const seen = loadInOrder(this.chunks, chunk);
      if (stateOf(seen) !== Chunk.Counted || swap(this.chunks, chunk, seen, seen | WAS_CACHED)) return;
    }
  }

  /**
   * Adds a record to a chunk that a cache's record `keeper` held a moment ago, or returns `NO_RECORD`. The chunk may
   * have gone to another owner since, so the caller must see that the entry still stands, and then `hold` or `drop`.
   */
  addReader(chunk: number, keeper: number): number {
    const record = this.open(chunk);
    for (;;) {
      const seen = loadInOrder(this.chunks, chunk);
      if (stateOf(seen) === Chunk.Uncounted) this.keepers.noteOne(chunk, keeper);
      else if ((seen & WAS_CACHED) === 0 || stateOf(seen) !== Chunk.Counted) break;
      if (swap(this.chunks, chunk, seen, this.withOneMore(seen))) return record;
    }
    this.closeAndSearch(record, chunk);
    return NO_RECORD;
  }

  reopen(record: number): number {
    storeInOrder(this.words, record, this.busy);
    return record;
  }

  hold(record: number): void {
    storeInOrder(this.words, record, this.held);
  }

  /** Ends a hold of this thread. */
  drop(record: number): void {
    this.uncount(this.reopen(record));
  }

  forget(record: number): void {
    storeWord(this.words, record, word(RecordState.Forgotten, this.holder));
  }

  /** Whether this thread's record is the chunk's only one. Then nobody else can add another. */
  isOnly(record: number, chunk: number): boolean {
    const seen = loadWord(this.chunks, chunk);
    if (stateOf(seen) === Chunk.Counted) return countOf(seen) === 1;
    return !this.anyKeeps(chunk, record) && loadWord(this.chunks, chunk) === seen;
  }

  /** Drops a hold that is `dead`'s. Returns whether it was one. */
  dropFor(dead: number, record: number, seen: number): boolean {
    const isTheirs = seen === word(RecordState.Held, dead) || seen === word(RecordState.Forgotten, dead);
    if (!isTheirs || !swap(this.words, record, seen, this.busy)) return false;
    this.uncount(record);
    return true;
  }

  /** Closes a record if `holder` was stopped in the middle of changing it. */
  finishFor(holder: number, record: number, seen: number): void {
    const state = stateOf(seen);
    if ((state !== RecordState.Busy && state !== RecordState.Closing) || payloadOf(seen) !== holder) return;
    if (!swap(this.words, record, seen, word(state, this.holder))) return;
    const chunk = this.fields.chunkOf(record);
    if (state === RecordState.Busy && chunk !== NO_CHUNK) this.distrustCount(chunk);
    this.closeAndSearch(record, chunk);
  }

  forEach(visit: (record: number, seen: number) => void): void {
    for (let record = 0, extent = this.table.extent(); record < extent; record++) {
      if (this.words[record] !== RecordState.Unused) visit(record, loadWord(this.words, record));
    }
  }

  /** Counts handles in flight, which a cache's entries are not. */
  countTickets(): number {
    let tickets = 0;
    for (let record = 0, { extent } = this; record < extent; record++)
      if (isTicket(this.words[record]) && this.fields.callerOf(record) !== CACHED.caller) tickets++;
    return tickets;
  }

  /** About how many records are unused. */
  get spare(): number {
    return MAX_RECORDS - this.threads.total(Counter.Records);
  }

  /** Corrects `spare` for a thread that was stopped between a step and its count. */
  recount(): void {
    const unused = MAX_RECORDS - this.extent + this.table.countUnused();
    this.threads.counters[Counter.Records] += this.spare - unused;
  }

  private open(chunk: number): number {
    const record = this.table.claim(this.busy);
    if (record < 0) throw this.tooMany();
    this.fields.setChunk(record, chunk);
    this.threads.counters[Counter.Records]++;
    return record;
  }

  /** Closes a Busy record. Until then the chunk cannot be freed, so the count is still this allocation's. */
  uncount(record: number): void {
    const chunk = this.fields.chunkOf(record);
    for (;;) {
      const seen = loadInOrder(this.chunks, chunk);
      if (stateOf(seen) !== Chunk.Counted) break;
      const left = countOf(seen) - 1;
      const next = left === 0 ? word(Chunk.Held, this.holder) : seen - word(0, 1);
      if (!swap(this.chunks, chunk, seen, next)) continue;
      if (left > 0) break;
      this.close(record);
      this.free(chunk);
      return;
    }
    this.closeAndSearch(record, chunk);
  }

  /** Even after a counted release: a search may have seen this record Busy, and left the rest to it. */
  private closeAndSearch(record: number, chunk: number): void {
    // A full barrier: of two threads that close a chunk's last records, one must see the other's.
    storeWord(this.words, record, word(RecordState.Closing, this.holder));
    const isMine = chunk !== NO_CHUNK && this.takeIfUnheld(chunk);
    this.close(record);
    if (isMine) this.free(chunk);
  }

  private close(record: number): void {
    this.fields.setChunk(record, NO_CHUNK);
    const retires = this.fields.isOutOfSerials(record);
    storeInOrder(this.words, record, retires ? RecordState.Retired : RecordState.Unused);
    if (retires) return;
    this.table.hint(record);
    this.threads.counters[Counter.Records]--;
  }

  /** Harmless if the chunk has since gone to another allocation: a search is right for any chunk. */
  private distrustCount(chunk: number): void {
    for (;;) {
      const seen = loadWord(this.chunks, chunk);
      if (stateOf(seen) !== Chunk.Counted) return;
      swap(this.chunks, chunk, seen, this.newVersion());
    }
  }

  /** A share can slip in behind the search, but then the version has changed and the swap fails. */
  private takeIfUnheld(chunk: number): boolean {
    for (;;) {
      const seen = loadInOrder(this.chunks, chunk);
      if (stateOf(seen) !== Chunk.Uncounted || this.anyKeeps(chunk, -1)) return false;
      if (swap(this.chunks, chunk, seen, word(Chunk.Held, this.holder))) return true;
    }
  }

  private anyKeeps(chunk: number, except: number): boolean {
    const { fields, keepers } = this;
    for (const record of keepers.of(chunk)) if (record !== except && this.keeps(record, chunk)) return true;
    const found: number[] = [];
    for (let record = 0, { extent } = this; record < extent; record++) {
      if (fields.mayBeFor(record, chunk) && record !== except && this.keeps(record, chunk))
        found.push(record);
    }
    keepers.note(chunk, found);
    return found.length > 0;
  }

  private keeps(record: number, chunk: number): boolean {
    return (
      stateOf(loadWord(this.words, record)) >= RecordState.Sending && this.fields.chunkOf(record) === chunk
    );
  }

  private withOneMore(seen: number): number {
    return stateOf(seen) === Chunk.Counted ? seen + word(0, 1) : this.newVersion();
  }

  /** Drawn from one clock, so that a later allocation of the chunk does not repeat a version. */
  private newVersion(): number {
    return word(Chunk.Uncounted, add(this.ledger.sections.globals, Global.Version, 1) & MAX_PAYLOAD);
  }

  private tooMany(): Error {
    return failure(
      'ERR_LIMIT_REACHED',
      `${quote(this.ledger.name)} has ${MAX_RECORDS} handles and shared buffers. Receive and release ` +
        'some, or revoke those that will never be received.',
    );
  }
}
