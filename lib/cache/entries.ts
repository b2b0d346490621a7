/**
 * An entry is a key, a ticket that keeps its value's chunk, and a word:
 *
 *   Unused --claim--> Filling(row) --> Live(generation) --no bucket lists it--> Freeing(row) --> Unused
 *
 * Filling and Freeing name the journal row of the write, so whoever finishes that row finds the entry. A Live
 * entry never changes. One that has left its bucket never returns, so whoever swaps its word may free it.
 */
import { loadInOrder, storeInOrder, swap } from '../layout/atomics.js';
import { MAX_RECORDS } from '../layout/ledger.js';
import { WordTable } from '../layout/word-table.js';
import { MAX_PAYLOAD, payloadOf, stateOf, word } from '../layout/words.js';
import { type Bounds, emptyBounds } from '../ownership/bounds.js';
import type { Store } from '../ownership/store.js';
import type { Ticket } from '../ownership/ticket.js';
import { now } from '../runtime/clock.js';
import { type CacheLayout, Cursor, ENTRY_FIELDS } from './layout.js';

const enum State {
  Unused,
  Filling,
  Live,
  Freeing,
}

const enum Field {
  Generation,
  Bucket,
  Cost,
  /** Whether the entry has been read since the clock's hand last passed. Anyone may write it. */
  WasRead,
  Chunk,
  Record,
  Length,
  Flags,
  AllocatedBy,
}

/** The last six fields, as doubles. */
const enum Double {
  /** The record and its serial, written whole, since half of an old ticket could name a stranger's. */
  Ticket = 5,
  Offset,
  ExpiresAt,
}

/** An entry's size in units, negated if it is pinned. */
export type Cost = number;

export const NO_ENTRY = -1;

export class Entries {
  private readonly words: Int32Array;
  private readonly fields: Int32Array;
  private readonly doubles: Float64Array;
  private readonly table: WordTable;
  private readonly bounds = emptyBounds();

  constructor(
    { sections: { entries, fields, cursors } }: CacheLayout,
    private readonly store: Store,
  ) {
    this.words = entries;
    this.fields = fields;
    this.doubles = new Float64Array(fields.buffer, fields.byteOffset, fields.length / 2);
    this.table = new WordTable(entries, cursors, Cursor.Entries);
  }

  /** No entry at or past this index has ever been claimed. */
  get extent(): number {
    return this.table.extent();
  }

  /** Returns an entry to fill, or `NO_ENTRY` if all are in use. */
  claim(row: number, bucket: number, cost: Cost, expiresAt: number): number {
    const entry = this.table.claim(word(State.Filling, row));
    if (entry === NO_ENTRY) return entry;
    const { fields } = this;
    const at = entry * ENTRY_FIELDS;
    fields[at + Field.Generation] = (fields[at + Field.Generation] + 1) & MAX_PAYLOAD;
    fields[at + Field.Bucket] = bucket;
    fields[at + Field.Cost] = cost;
    fields[at + Field.WasRead] = 0;
    this.doubles[(at >> 1) + Double.ExpiresAt] = expiresAt;
    return entry;
  }

  /** Gives a claimed entry its value. */
  setValue(entry: number, { record, serial }: Ticket, bounds: Bounds): void {
    const { fields, doubles, store } = this;
    const at = entry * ENTRY_FIELDS;
    const chunk = store.fields.chunkOf(record);
    fields[at + Field.Chunk] = chunk;
    fields[at + Field.Record] = record;
    fields[at + Field.Length] = bounds.limit - bounds.position;
    fields[at + Field.Flags] = bounds.flags;
    fields[at + Field.AllocatedBy] = bounds.allocatedBy;
    doubles[(at >> 1) + Double.Offset] = bounds.offset + bounds.position;
    doubles[(at >> 1) + Double.Ticket] = serial * MAX_RECORDS + record;
  }

  makeLive(entry: number): void {
    storeInOrder(this.words, entry, word(State.Live, this.generationOf(entry)));
  }

  /** Makes a row the one to free an entry that no bucket lists, unless that generation has been taken. */
  takeToFree(entry: number, generation: number, row: number): void {
    const seen = loadInOrder(this.words, entry);
    if (seen === word(State.Live, generation) || seen === word(State.Filling, row))
      swap(this.words, entry, seen, word(State.Freeing, row));
  }

  isFreedBy(entry: number, row: number): boolean {
    return loadInOrder(this.words, entry) === word(State.Freeing, row);
  }

  /** It can be repeated, since a ticket's serial is never used twice. */
  free(entry: number): void {
    const ticket = this.doubles[entry * (ENTRY_FIELDS >> 1) + Double.Ticket];
    const serial = (ticket / MAX_RECORDS) | 0;
    if (this.store.revoke({ record: (ticket - serial * MAX_RECORDS) | 0, serial }))
      this.store.noteSpare(this.chunkOf(entry));
    storeInOrder(this.words, entry, State.Unused);
    this.table.hint(entry);
  }

  /** Frees whatever names an interrupted row, which may have claimed an entry and not yet noted which. */
  freeAllOf(row: number): void {
    for (let entry = 0, { extent } = this; entry < extent; entry++) {
      const seen = this.words[entry];
      if (payloadOf(seen) === row && (stateOf(seen) === State.Filling || stateOf(seen) === State.Freeing))
        this.free(entry);
    }
  }

  isLive(entry: number): boolean {
    return stateOf(this.words[entry]) === State.Live;
  }

  generationOf(entry: number): number {
    return loadInOrder(this.fields, entry * ENTRY_FIELDS + Field.Generation);
  }

  bucketOf(entry: number): number {
    return loadInOrder(this.fields, entry * ENTRY_FIELDS + Field.Bucket);
  }

  costOf(entry: number): Cost {
    return loadInOrder(this.fields, entry * ENTRY_FIELDS + Field.Cost);
  }

  chunkOf(entry: number): number {
    return loadInOrder(this.fields, entry * ENTRY_FIELDS + Field.Chunk);
  }

  recordOf(entry: number): number {
    return loadInOrder(this.fields, entry * ENTRY_FIELDS + Field.Record);
  }

  /** The result lasts until the next call. */
  boundsOf(entry: number): Bounds {
    const { fields, bounds } = this;
    const at = entry * ENTRY_FIELDS;
    bounds.offset = this.doubles[(at >> 1) + Double.Offset];
    bounds.capacity = bounds.limit = fields[at + Field.Length];
    bounds.flags = fields[at + Field.Flags];
    bounds.allocatedBy = fields[at + Field.AllocatedBy];
    return bounds;
  }

  isExpired(entry: number): boolean {
    const expiresAt = this.doubles[entry * (ENTRY_FIELDS >> 1) + Double.ExpiresAt];
    return expiresAt !== Number.POSITIVE_INFINITY && expiresAt <= now();
  }

  isEvictable(entry: number): boolean {
    return this.costOf(entry) > 0 || this.isExpired(entry);
  }

  wasRead(entry: number): boolean {
    return this.fields[entry * ENTRY_FIELDS + Field.WasRead] !== 0;
  }

  /** It writes only a change, so that readers of a hot entry share its cache line. */
  setRead(entry: number, wasRead: boolean): void {
    if (this.wasRead(entry) !== wasRead) this.fields[entry * ENTRY_FIELDS + Field.WasRead] = wasRead ? 1 : 0;
  }
}
