/**
 * An entry is a key, a ticket that keeps its value's chunk, perhaps the note of a load, and a word:
 *
 *   Unused --claim--> Filling(row) --> its kind(generation) --no bucket lists it--> Freeing(row) --> Unused
 *
 * Filling and Freeing name the journal row of the write, so whoever finishes that row finds the entry. In between
 * it is _live_, and never changes. One that has left its bucket never returns, so whoever swaps its word may free it.
 */
import { loadAfterReads, loadInOrder, storeInOrder, swap } from '../../layout/atomics.js';
import { Attached, MAX_RECORDS } from '../../layout/ledger.js';
import { WordTable } from '../../layout/word-table.js';
import { MAX_PAYLOAD, payloadOf, stateOf, word } from '../../layout/words.js';
import { type Bounds, emptyBounds, FLAG_VALUES } from '../../ownership/bounds.js';
import type { Store } from '../../ownership/store.js';
import { Ticket } from '../../ownership/tickets.js';
import { now } from '../../runtime/clock.js';
import { type Cost, Kind, kindOf, NO_COST } from './cost.js';
import { Expiries, NEVER } from './expiries.js';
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
  Length,
  AllocatedBy,
  /** These three are doubles. A ticket is written whole, since half of an old one could name a stranger's. */
  Ticket = 6,
  OffsetAndFlags = 8,
  BeganAt = 10,
  NoteId = 12,
  Turn,
  Holder,
  Loads,
}

/** Says that a key is being loaded: see loads/notes.ts. */
export interface Note {
  /** The turn of the first of the loads. It is never `NO_NOTE`. */
  readonly id: number;
  /** How many loads are under way. The rest is of the latest. */
  readonly loads: number;
  readonly turn: number;
  readonly holder: number;
  readonly beganAt: number;
}

/** A copy of a live entry. It is right for as long as the entry has this word. */
export interface Seen {
  readonly entry: number;
  readonly word: number;
  readonly hash: number;
  readonly cost: Cost;
  readonly expiresAt: number;
  readonly chunk: number;
  /** Absent for a placeholder. */
  readonly bounds: Bounds | undefined;
  readonly note: Note | undefined;
}

export const NO_ENTRY = -1;
export const NO_NOTE = 0;

export class Entries {
  readonly expiries: Expiries;
  private readonly words: Int32Array;
  private readonly fields: Int32Array;
  private readonly doubles: Float64Array;
  private readonly table: WordTable;
  private readonly bounds = emptyBounds();
  private readonly ticket = new Ticket();

  constructor(
    layout: CacheLayout,
    private readonly store: Store,
  ) {
    const { entries, fields, cursors } = layout.sections;
    this.expiries = new Expiries(layout, store.attachedSignal(Attached.Expiry));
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
  claim(row: number, hash: number, cost: Cost, expiresAt: number, note: Note | undefined): number {
    const entry = this.table.claim(word(State.Filling, row));
    if (entry === NO_ENTRY) return entry;
    const { fields } = this;
    const at = entry * ENTRY_FIELDS;
    fields[at + Field.Generation] = (fields[at + Field.Generation] + 1) & MAX_PAYLOAD;
    fields[at + Field.Hash] = hash;
    fields[at + Field.Cost] = cost;
    fields[at + Field.NoteId] = note?.id ?? NO_NOTE;
    if (note !== undefined) {
      fields[at + Field.Loads] = note.loads;
      fields[at + Field.Turn] = note.turn;
      fields[at + Field.Holder] = note.holder;
      this.doubles[(at + Field.BeganAt) >> 1] = note.beganAt;
    }
    this.expiries.set(entry, expiresAt);
    return entry;
  }

  /** Gives a claimed entry its value. */
  setValue(entry: number, { index: record, name, bounds }: Ticket, flags: number): void {
    const { fields, doubles, store } = this;
    const at = entry * ENTRY_FIELDS;
    fields[at + Field.Chunk] = store.fields.chunkOf(record);
    fields[at + Field.Length] = bounds.limit - bounds.position;
    fields[at + Field.AllocatedBy] = bounds.allocatedBy;
    doubles[(at + Field.OffsetAndFlags) >> 1] =
      (bounds.offset + bounds.position) * FLAG_VALUES + (bounds.flags | flags);
    doubles[(at + Field.Ticket) >> 1] = name;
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
    const ticket = this.ticket.named(this.ticketOf(entry));
    if (store.tickets.revoke(ticket)) store.noteSpare(this.chunkOf(entry));
    this.expiries.set(entry, NEVER);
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
    return this.ticketOf(entry) & (MAX_RECORDS - 1);
  }

  noteIdOf(entry: number): number {
    return entry === NO_ENTRY ? NO_NOTE : loadInOrder(this.fields, entry * ENTRY_FIELDS + Field.NoteId);
  }

  /** By default the result lasts only until the next call. */
  boundsOf(entry: number, bounds = this.bounds): Bounds {
    const { fields } = this;
    const at = entry * ENTRY_FIELDS;
    const offsetAndFlags = this.doubles[(at + Field.OffsetAndFlags) >> 1];
    bounds.offset = Math.floor(offsetAndFlags / FLAG_VALUES);
    bounds.flags = offsetAndFlags & (FLAG_VALUES - 1);
    bounds.capacity = bounds.limit = fields[at + Field.Length];
    bounds.allocatedBy = fields[at + Field.AllocatedBy];
    return bounds;
  }

  /** Nothing, unless the entry is live. A bucket may or may not list it. */
  see(entry: number): Seen | undefined {
    const word = loadInOrder(this.words, entry);
    if (!isLive(word)) return undefined;
    const seen = {
      entry,
      word,
      hash: this.hashOf(entry),
      cost: this.costOf(entry),
      expiresAt: this.expiries.of(entry),
      chunk: this.chunkOf(entry),
      bounds: stateOf(word) === Kind.Placeholder ? undefined : this.boundsOf(entry, emptyBounds()),
      note: this.noteOf(entry),
    };
    return this.isStill(seen) ? seen : undefined;
  }

  isStill({ entry, word }: Seen): boolean {
    return loadAfterReads(this.words, entry) === word;
  }

  isExpired(entry: number): boolean {
    const expiresAt = this.expiries.of(entry);
    return expiresAt !== NEVER && expiresAt <= now();
  }

  hasValue(entry: number): boolean {
    return entry !== NO_ENTRY && kindOf(this.costOf(entry)) !== Kind.Placeholder;
  }

  /** Whether a key with this entry has a value that may be read. */
  isPresent(entry: number): boolean {
    return this.hasValue(entry) && !this.isExpired(entry);
  }

  isPinned(entry: number): boolean {
    return kindOf(this.costOf(entry)) === Kind.Pinned && !this.isExpired(entry);
  }

  private ticketOf(entry: number): number {
    return this.doubles[(entry * ENTRY_FIELDS + Field.Ticket) >> 1];
  }

  private noteOf(entry: number): Note | undefined {
    const { fields } = this;
    const at = entry * ENTRY_FIELDS;
    const id = fields[at + Field.NoteId];
    if (id === NO_NOTE) return undefined;
    const beganAt = this.doubles[(at + Field.BeganAt) >> 1];
    return {
      id,
      loads: fields[at + Field.Loads],
      turn: fields[at + Field.Turn],
      holder: fields[at + Field.Holder],
      beganAt,
    };
  }
}

function isLive(entryWord: number): boolean {
  return stateOf(entryWord) >= Kind.Resident;
}
