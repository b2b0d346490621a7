import { loadInOrder } from '../layout/atomics.js';
import { RECORD_FIELDS } from '../layout/ledger.js';
import { MAX_PAYLOAD } from '../layout/words.js';
import { type Bounds, PackedBounds } from './bounds.js';

export const NO_CHUNK = -1;

/** Marks the tickets of one piscina task, so that its caller can find those that never arrive. */
export interface Tag {
  readonly caller: number;
  readonly task: number;
}

export const UNTAGGED: Tag = { caller: -1, task: 0 };
/** Marks a ticket that is a channel's, whatever becomes of its sender. */
export const QUEUED: Tag = { caller: -2, task: 0 };
/** Marks a ticket that is a cache's entry. It is never received. Its task is the cache's number. */
export const CACHED: Tag = { caller: -3, task: 0 };

/** Whether a ticket with this caller in its tag belongs to a channel or a cache, and not to its sender. */
export function isAttached(caller: number): boolean {
  return caller < UNTAGGED.caller;
}

const enum Field {
  /** Plus one, so that untouched memory means none. */
  Chunk,
  Serial,
  Sender,
  Caller,
  /** A double, in two words. */
  Task,
  Bounds = Task + 2,
}

/** The fields beside each record's word. Only the thread that has the record Busy or Closing writes them. */
export class RecordFields {
  private readonly doubles: Float64Array;
  private readonly bounds: PackedBounds;

  constructor(private readonly fields: Int32Array) {
    this.doubles = new Float64Array(fields.buffer, fields.byteOffset, fields.length / 2);
    this.bounds = new PackedBounds(fields);
  }

  chunkOf(record: number): number {
    return loadInOrder(this.fields, record * RECORD_FIELDS + Field.Chunk) - 1;
  }

  /** A plain read. It can miss only a record that is newer than the chunk's word as last loaded. */
  mayBeFor(record: number, chunk: number): boolean {
    return this.fields[record * RECORD_FIELDS + Field.Chunk] === chunk + 1;
  }

  /** A plain write: the step that follows it, on the chunk's word or the record's, publishes it. */
  setChunk(record: number, chunk: number): void {
    this.fields[record * RECORD_FIELDS + Field.Chunk] = chunk + 1;
  }

  isOutOfSerials(record: number): boolean {
    return this.fields[record * RECORD_FIELDS + Field.Serial] === MAX_PAYLOAD;
  }

  nextSerial(record: number): number {
    return ++this.fields[record * RECORD_FIELDS + Field.Serial];
  }

  senderOf(record: number): number {
    return this.fields[record * RECORD_FIELDS + Field.Sender];
  }

  callerOf(record: number): number {
    return this.fields[record * RECORD_FIELDS + Field.Caller];
  }

  tagOf(record: number): Tag {
    const at = record * RECORD_FIELDS;
    return { caller: this.fields[at + Field.Caller], task: this.doubles[(at + Field.Task) >> 1] };
  }

  pack(record: number, bounds: Bounds, sender: number, tag: Tag): void {
    const { fields, doubles } = this;
    const at = record * RECORD_FIELDS;
    fields[at + Field.Sender] = sender;
    fields[at + Field.Caller] = tag.caller;
    doubles[(at + Field.Task) >> 1] = tag.task;
    this.bounds.write(at + Field.Bounds, bounds);
  }

  unpack(record: number, bounds: Bounds): void {
    this.bounds.read(record * RECORD_FIELDS + Field.Bounds, bounds);
  }
}
