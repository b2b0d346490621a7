/**
 * A _ticket_ stands for a reference that no thread holds: a handle in flight, a buffer in a channel, or a cache's value.
 * One swap takes it, and its serial number is never used again, so it can be taken only once. Its word is a record's
 * or, when a chunk's only holder gives it to a channel, the chunk's own:
 *
 *   record   Busy --issue--> Sending(serial) --commit--> Ticket(serial) --receive--> Held(receiver)
 *   chunk    Held(sender) --issue--> Queued(serial) --receive--> Held(receiver)
 *
 * Until the commit a ticket may be in no ring or bucket, so recovery revokes it. For a chunk, the sender's seat
 * names it until then. A receiver need not wait for the commit. A handle's ticket is issued as committed.
 */
import { loadInOrder, storeInOrder, swap } from '../layout/atomics.js';
import { CHUNK_TICKET_FIELDS, type Ledger, LINE_WORDS, MAX_RECORDS, MAX_THREADS } from '../layout/ledger.js';
import { isQueued, MAX_PAYLOAD, payloadOf, queued, word } from '../layout/words.js';
import { NO_MEMORY } from '../memory/region.js';
import type { SeatTable } from '../threads/seat-table.js';
import { type Bounds, emptyBounds } from './bounds.js';
import { Absent, Lease, type Recycler } from './lease.js';
import { CACHED, isAttached, NO_CHUNK, type RecordFields, type Tag } from './record-fields.js';
import { isTicket, RecordState, type RecordTable } from './record-table.js';
import type { SelfRepair } from './self-repair.js';

export const enum TicketKind {
  Record,
  Chunk,
}

/** Only the chunk's holder writes these. They outlive the allocation, so a later one has new serials. */
const enum ChunkField {
  Serial,
  Sender,
}

export class Ticket {
  /** A record keeps these itself, and gives them back when it is received. For a chunk, they travel with the ticket. */
  readonly bounds = emptyBounds();

  /** `index` is the record's or the chunk's. */
  constructor(
    public kind = TicketKind.Record,
    public index = 0,
    public serial = 0,
  ) {}

  /** A record's ticket as one double, which can be written whole. */
  get name(): number {
    return this.serial * MAX_RECORDS + this.index;
  }

  named(name: number): this {
    this.serial = (name / MAX_RECORDS) | 0;
    this.index = (name - this.serial * MAX_RECORDS) | 0;
    return this;
  }
}

/** A store, as far as tickets and repairs need one. */
export interface Host extends Recycler {
  readonly threads: SeatTable;
  readonly fields: RecordFields;
  readonly records: RecordTable;
  readonly ledger: Ledger;
  readonly held: number;
  readonly selfRepair: SelfRepair;
  leaseOn(chunk: number, memory: SharedArrayBuffer, bounds: Bounds): Lease;
  willShare(lease: Lease): void;
  didReceive(lease: Lease, isRead: boolean): void;
  unwatch(lease: Lease): void;
  retire(chunk: number): void;
}

type Adopt<Made> = (lease: Lease, bounds: Bounds) => Made;

export class Tickets {
  private readonly words: Ledger['sections'];
  /** Stands for what a swap has just taken, until there is a real lease. Making that could overflow the stack. */
  private readonly taken: Lease;
  /** A live lease whose record may be Busy, or a ticket that nobody has, while one is issued. */
  private issuing: Lease | undefined = undefined;

  constructor(private readonly host: Host) {
    this.words = host.ledger.sections;
    this.taken = new Lease(host, Absent.Chunk, NO_MEMORY, 0, 0);
  }

  /** Makes `ticket` a record's, with its bounds. With `endsLease` the lease's own hold becomes the ticket. */
  issueRecord(lease: Lease, ticket: Ticket, tag: Tag, endsLease: boolean): void {
    const { host } = this;
    host.selfRepair.runIfNeeded();
    host.willShare(lease);
    if (endsLease) lease.references?.dropAll();
    const reusesRecord =
      endsLease && (lease.record === Absent.Record || !host.fields.isOutOfSerials(lease.record));
    host.selfRepair.guard(reusesRecord ? this.moveHold : this.addHold, lease, ticket, tag);
    if (endsLease && !reusesRecord) host.end(lease);
  }

  /** Once a chunk has used its last serial it goes by records, so that no old slot can match a new ticket. */
  hasSerialFor(chunk: number): boolean {
    return this.words.chunkTickets[chunk * CHUNK_TICKET_FIELDS + ChunkField.Serial] < MAX_PAYLOAD;
  }

  /** Makes a chunk its own ticket. This thread must hold it alone, unwatched, and call this under the guard. */
  issueChunk(chunk: number, ticket: Ticket): void {
    const { chunkTickets, sending, chunks } = this.words;
    const { selfRepair, threads } = this.host;
    selfRepair.runIfNeeded();
    ticket.index = chunk;
    ticket.serial = ++chunkTickets[chunk * CHUNK_TICKET_FIELDS + ChunkField.Serial];
    chunkTickets[chunk * CHUNK_TICKET_FIELDS + ChunkField.Sender] = threads.threadId;
    storeInOrder(sending, threads.seat * LINE_WORDS, chunk + 1);
    storeInOrder(chunks, chunk, queued(ticket.serial));
  }

  senderOfChunk(chunk: number): number {
    return loadInOrder(this.words.chunkTickets, chunk * CHUNK_TICKET_FIELDS + ChunkField.Sender);
  }

  /** Makes a ticket outlive the thread that issued it. It does no harm if the ticket has been taken. */
  commit({ kind, index, serial }: Ticket): void {
    if (kind === TicketKind.Chunk) storeInOrder(this.words.sending, this.host.threads.seat * LINE_WORDS, 0);
    else swap(this.words.records, index, word(RecordState.Sending, serial), word(RecordState.Ticket, serial));
  }

  isPending({ kind, index, serial }: Ticket): boolean {
    if (kind === TicketKind.Chunk) return loadInOrder(this.words.chunks, index) === queued(serial);
    const seen = loadInOrder(this.words.records, index);
    return isTicket(seen) && payloadOf(seen) === serial;
  }

  /** Turns a ticket into whatever `adopt` makes of its lease, unless it has been taken. */
  receive<Made>(ticket: Ticket, memory: SharedArrayBuffer, adopt: Adopt<Made>): Made | undefined {
    this.host.selfRepair.runIfNeeded();
    return this.host.selfRepair.guard(this.receiveNow<Made>, ticket, memory, adopt);
  }

  /** Makes a lease of a record that a cache's reader has Busy. Call it under the guard. */
  hold(record: number, memory: SharedArrayBuffer, bounds: Bounds): Lease {
    this.taken.record = record;
    this.host.records.hold(record);
    this.host.selfRepair.inHand = this.taken;
    const lease = this.leaseOnTaken(this.host.fields.chunkOf(record), memory, bounds);
    this.host.didReceive(lease, true);
    return lease;
  }

  revoke(ticket: Ticket): boolean {
    return this.host.selfRepair.guard(this.revokeNow, ticket);
  }

  /** Returns how many records it revoked. One that is replaced while `isUnwanted` reads it has a new serial, and stays. */
  revokeWhere(isUnwanted: (record: number) => boolean): number {
    let revoked = 0;
    this.host.records.forEach((record, seen) => {
      if (!isTicket(seen) || !isUnwanted(record)) return;
      if (this.revoke(new Ticket(TicketKind.Record, record, payloadOf(seen)))) revoked++;
    });
    return revoked;
  }

  revokeAbandoned(): number {
    const { fields, threads } = this.host;
    return this.revokeWhere(
      (record) => !isAttached(fields.callerOf(record)) && !threads.isSeated(fields.senderOf(record)),
    );
  }

  /** Frees the chunk that a stopped thread issued and did not commit, if there is one. */
  revokeUncommitted(holder: number, threadId: number): void {
    const { sending, chunks } = this.words;
    const chunk = loadInOrder(sending, (holder % MAX_THREADS) * LINE_WORDS) - 1;
    if (chunk === NO_CHUNK) return;
    const seen = loadInOrder(chunks, chunk);
    // The seat's word is left as it is, so the chunk may long since have been received, and sent on by another.
    const isTheirs = isQueued(seen) && this.senderOfChunk(chunk) === threadId;
    if (isTheirs && swap(chunks, chunk, seen, this.host.held)) this.host.retire(chunk);
  }

  /** After an exception, gives a lease back the record that was being made into a ticket. */
  undoIssue(): void {
    const { issuing } = this;
    this.issuing = undefined;
    if (issuing !== undefined && issuing.record !== Absent.Record) this.host.records.hold(issuing.record);
  }

  private readonly moveHold = (lease: Lease, ticket: Ticket, tag: Tag): void => {
    this.issuing = lease;
    const record =
      lease.record === Absent.Record ? this.promote(lease) : this.host.records.reopen(lease.record);
    this.issue(record, ticket, tag);
    this.host.unwatch(lease);
    this.issuing = undefined;
  };

  private readonly addHold = (lease: Lease, ticket: Ticket, tag: Tag): void => {
    const { records } = this.host;
    this.issuing = lease;
    if (lease.record === Absent.Record) records.hold(this.promote(lease));
    this.issue(records.add(lease.chunk), ticket, tag);
    this.issuing = undefined;
  };

  private promote(lease: Lease): number {
    const record = this.host.records.promote(lease);
    if (lease.watched !== undefined) lease.watched.record = record;
    return record;
  }

  private issue(record: number, ticket: Ticket, tag: Tag): void {
    const { fields, records, threads } = this.host;
    const state = isAttached(tag.caller) ? RecordState.Sending : RecordState.Ticket;
    fields.pack(record, ticket.bounds, threads.threadId, tag);
    if (tag.caller === CACHED.caller) records.markCached(fields.chunkOf(record));
    ticket.index = record;
    ticket.serial = fields.nextSerial(record);
    storeInOrder(this.words.records, record, word(state, ticket.serial));
  }

  /** The one swap. It leaves a chunk Held by this thread, and a record in `state`. */
  private take({ kind, index, serial }: Ticket, state: RecordState): boolean {
    const { chunks, records } = this.words;
    if (kind === TicketKind.Chunk) return swap(chunks, index, queued(serial), this.host.held);
    const next = word(state, this.host.threads.holder);
    return (
      swap(records, index, word(RecordState.Ticket, serial), next) ||
      swap(records, index, word(RecordState.Sending, serial), next) ||
      // It may have been committed between those two.
      swap(records, index, word(RecordState.Ticket, serial), next)
    );
  }

  private readonly receiveNow = <Made>(
    ticket: Ticket,
    memory: SharedArrayBuffer,
    adopt: Adopt<Made>,
  ): Made | undefined => {
    const { host, taken } = this;
    const { kind, index, bounds } = ticket;
    const isRecord = kind === TicketKind.Record;
    taken.record = isRecord ? index : Absent.Record;
    taken.chunk = isRecord ? Absent.Chunk : index;
    if (!this.take(ticket, RecordState.Held)) return undefined;
    host.selfRepair.inHand = taken;
    if (isRecord) host.fields.unpack(index, bounds);
    const lease = this.leaseOnTaken(isRecord ? host.fields.chunkOf(index) : index, memory, bounds);
    // A chunk that is its own ticket is pooled and untracked.
    if (isRecord) host.didReceive(lease, false);
    return adopt(lease, bounds);
  };

  private leaseOnTaken(chunk: number, memory: SharedArrayBuffer, bounds: Bounds): Lease {
    const { host } = this;
    const lease = host.leaseOn(chunk, memory, bounds);
    lease.record = this.taken.record;
    lease.allocatedBy = bounds.allocatedBy;
    host.selfRepair.inHand = lease;
    return lease;
  }

  private readonly revokeNow = (ticket: Ticket): boolean => {
    if (!this.take(ticket, RecordState.Busy)) return false;
    if (ticket.kind === TicketKind.Chunk) this.host.retire(ticket.index);
    else this.host.records.uncount(ticket.index);
    return true;
  };
}
