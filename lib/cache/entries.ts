/**
 * An entry is a key, a ticket that keeps its value's chunk, and a word:
 *
 *   Unused --claim--> Filling(row) --> its kind(generation) --no bucket lists it--> Freeing(row) --> Unused
 *
 * Filling and Freeing name the journal row of the write, so whoever finishes that row finds the entry. In between
 * it is _live_, and never changes. One that has left its bucket never returns, so whoever swaps its word may free it.
 */
import { loadInOrder, storeInOrder, swap } from '../layout/atomics.js';
import { WordTable } from '../layout/word-table.js';
import { MAX_PAYLOAD, payloadOf, stateOf, word } from '../layout/words.js';
import { type Bounds, emptyBounds } from '../ownership/bounds.js';
import type { Store } from '../ownership/store.js';
import { Ticket } from '../ownership/tickets.js';
import { now } from '../runtime/clock.js';
import { type Cost, Kind, kindOf, NO_COST } from './cost.js';
import { type CacheLayout, Cursor, ENTRY_FIELDS } from './layout.js';

const enum State {
  Unused,
  Filling,
  Freeing,
}

const enum Field {
  Generation,
  Hash,
  Cost,
  Chunk,
  Record,
  Length,
  Flags,
  AllocatedBy,
}

/** The next fields, as doubles. */
const enum Double {
  /** The record and its serial, written whole, since half of an old ticket could name a stranger's. */
  Ticket = 4,
  Offset,
  ExpiresAt,
}

export const NO_ENTRY = -1;

export class Entries {
  private readonly words: Int32Array;
  private readonly fields: Int32Array;
  private readonly doubles: Float64Array;
  private readonly table: WordTable;
  private readonly bounds = emptyBounds();
  private readonly ticket = new Ticket();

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
  claim(row: number, hash: number, cost: Cost, expiresAt: number): number {
    const entry = this.table.claim(word(State.Filling, row));
    if (entry === NO_ENTRY) return entry;
    const { fields } = this;
    const at = entry * ENTRY_FIELDS;
    fields[at + Field.Generation] = (fields[at + Field.Generation] + 1) & MAX_PAYLOAD;
    fields[at + Field.Hash] = hash;
    fields[at + Field.Cost] = cost;
    this.doubles[(at >> 1) + Double.ExpiresAt] = expiresAt;
    return entry;
  }

  /** Gives a claimed entry its value. */
  setValue(entry: number, { index: record, name, bounds }: Ticket, flags: number): void {
    const { fields, doubles, store } = this;
    const at = entry * ENTRY_FIELDS;
    fields[at + Field.Chunk] = store.fields.chunkOf(record);
    fields[at + Field.Record] = record;
    fields[at + Field.Length] = bounds.limit - bounds.position;
    fields[at + Field.Flags] = bounds.flags | flags;
    fields[at + Field.AllocatedBy] = bounds.allocatedBy;
    doubles[(at >> 1) + Double.Offset] = bounds.offset + bounds.position;
    doubles[(at >> 1) + Double.Ticket] = name;
  }

  makeLive(entry: number): void {
    storeInOrder(this.words, entry, word(kindOf(this.costOf(entry)), this.generationOf(entry)));
  }

  /** Makes a row the one to free an entry that no bucket lists, unless that generation has been taken. */
  takeToFree(entry: number, generation: number, row: number): void {
    const seen = loadInOrder(this.words, entry);
    if ((isLive(seen) && payloadOf(seen) === generation) || seen === word(State.Filling, row))
      swap(this.words, entry, seen, word(State.Freeing, row));
  }

  isFreedBy(entry: number, row: number): boolean {
    return loadInOrder(this.words, entry) === word(State.Freeing, row);
  }

  /** It can be repeated, since a ticket's serial is never used twice. */
  free(entry: number): void {
    const { store } = this;
    const ticket = this.ticket.named(this.doubles[entry * (ENTRY_FIELDS >> 1) + Double.Ticket]);
    if (store.tickets.revoke(ticket)) store.noteSpare(this.chunkOf(entry));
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
    return isLive(this.words[entry]);
  }

  /** Reads only the table of words, so a walk with it is quick. */
  isOfKind(entry: number, kind: Kind): boolean {
    return stateOf(this.words[entry]) === kind;
  }

  generationOf(entry: number): number {
    return loadInOrder(this.fields, entry * ENTRY_FIELDS + Field.Generation);
  }

  hashOf(entry: number): number {
    return loadInOrder(this.fields, entry * ENTRY_FIELDS + Field.Hash);
  }

  costOf(entry: number): Cost {
    return entry === NO_ENTRY ? NO_COST : loadInOrder(this.fields, entry * ENTRY_FIELDS + Field.Cost);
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

  /** Whether a key with this entry has a value. */
  isPresent(entry: number): boolean {
    return entry !== NO_ENTRY && !this.isExpired(entry);
  }

  isPinned(entry: number): boolean {
    return kindOf(this.costOf(entry)) === Kind.Pinned && !this.isExpired(entry);
  }
}

function isLive(entryWord: number): boolean {
  return stateOf(entryWord) >= Kind.Resident;
}
