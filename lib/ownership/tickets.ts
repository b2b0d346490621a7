/**
 * A _ticket_ stands for a reference that no thread holds: a handle in flight, a buffer in a channel, or a cache's value.
 * One swap takes it, and its serial number is never used again, so it can be taken only once.
 */
import { payloadOf } from '../layout/words.js';
import { NO_MEMORY } from '../memory/region.js';
import type { SeatTable } from '../threads/seat-table.js';
import { type Bounds, emptyBounds } from './bounds.js';
import type { ChunkTickets } from './chunk-tickets.js';
import { Absent, Lease, type Recycler } from './lease.js';
import { CACHED, isAttached, type RecordFields, type Tag } from './record-fields.js';
import { isTicket, RecordState, type RecordTable } from './record-table.js';
import type { SelfRepair } from './self-repair.js';

export const enum TicketKind {
  /** A record's word: see record-table.ts. */
  Record,
  /** A chunk's own word, when its only holder gives it to a channel: see chunk-tickets.ts. */
  Chunk,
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
}

interface TicketTable {
  commit(index: number, serial: number): void;
  isPending(index: number, serial: number): boolean;
  receive(index: number, serial: number): boolean;
  revoke(index: number, serial: number): boolean;
}

/** A store, as far as tickets need one. */
interface Host extends Recycler {
  readonly threads: SeatTable;
  readonly fields: RecordFields;
  readonly records: RecordTable;
  readonly chunkTickets: ChunkTickets;
  readonly selfRepair: SelfRepair;
  leaseOn(chunk: number, memory: SharedArrayBuffer, bounds: Bounds): Lease;
  willShare(lease: Lease): void;
  didReceive(lease: Lease): void;
  unwatch(lease: Lease): void;
}

type Adopt<Made> = (lease: Lease, bounds: Bounds) => Made;

export class Tickets {
  private readonly tables: readonly TicketTable[];
  /** Stands for what a swap has just taken, until there is a real lease. Making that could overflow the stack. */
  private readonly taken: Lease;
  /** A live lease whose record may be Busy, or a ticket that nobody has, while one is issued. */
  private issuing: Lease | undefined = undefined;

  constructor(private readonly host: Host) {
    this.tables = [host.records, host.chunkTickets];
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

  /** Makes a chunk its own ticket. This thread must hold it alone, unwatched, and call this under the guard. */
  issueChunk(chunk: number, ticket: Ticket): void {
    this.host.selfRepair.runIfNeeded();
    ticket.index = chunk;
    ticket.serial = this.host.chunkTickets.issue(chunk);
  }

  /** Makes a ticket of a channel or a cache outlive the thread that issued it. */
  commit({ kind, index, serial }: Ticket): void {
    this.tables[kind].commit(index, serial);
  }

  isPending({ kind, index, serial }: Ticket): boolean {
    return this.tables[kind].isPending(index, serial);
  }

  /** Turns a ticket into whatever `adopt` makes of its lease, unless it has been taken. */
  receive<Made>(ticket: Ticket, memory: SharedArrayBuffer, adopt: Adopt<Made>): Made | undefined {
    this.host.selfRepair.runIfNeeded();
    return this.host.selfRepair.guard(this.take<Made>, ticket, memory, adopt);
  }

  /** Makes a lease of a record that this thread has Busy. Call it under the guard. */
  hold(record: number, memory: SharedArrayBuffer, bounds: Bounds): Lease {
    this.taken.record = record;
    this.host.records.hold(record);
    this.host.selfRepair.inHand = this.taken;
    return this.leaseOnTaken(this.host.fields.chunkOf(record), memory, bounds);
  }

  revoke(ticket: Ticket): boolean {
    return this.host.selfRepair.guard(this.revokeNow, ticket);
  }

  /** Returns how many records it revoked. One that is replaced while `isUnwanted` reads it has a new serial, and stays. */
  revokeWhere(isUnwanted: (record: number) => boolean): number {
    let revoked = 0;
    this.host.records.forEach((record, seen) => {
      if (
        isTicket(seen) &&
        isUnwanted(record) &&
        this.revoke(new Ticket(TicketKind.Record, record, payloadOf(seen)))
      )
        revoked++;
    });
    return revoked;
  }

  revokeAbandoned(): number {
    const { fields, threads } = this.host;
    return this.revokeWhere(
      (record) => !isAttached(fields.callerOf(record)) && !threads.isSeated(fields.senderOf(record)),
    );
  }

  /** After an exception, gives a lease back the record that was being made into a ticket. */
  undoIssue(): void {
    const { issuing } = this;
    this.issuing = undefined;
    if (issuing !== undefined && issuing.record !== Absent.Record) this.host.records.hold(issuing.record);
  }

  private readonly moveHold = (lease: Lease, ticket: Ticket, tag: Tag): void => {
    this.issuing = lease;
    this.issue(
      lease.record === Absent.Record ? this.promote(lease) : this.host.records.reopen(lease.record),
      ticket,
      tag,
    );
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
    fields.pack(record, ticket.bounds, threads.threadId, tag);
    if (tag.caller === CACHED.caller) records.markCached(fields.chunkOf(record));
    ticket.index = record;
    ticket.serial = fields.nextSerial(record);
    records.issue(record, isAttached(tag.caller) ? RecordState.Sending : RecordState.Ticket, ticket.serial);
  }

  private readonly take = <Made>(
    ticket: Ticket,
    memory: SharedArrayBuffer,
    adopt: Adopt<Made>,
  ): Made | undefined => {
    const { host, taken } = this;
    const { kind, index, bounds } = ticket;
    const isRecord = kind === TicketKind.Record;
    taken.record = isRecord ? index : Absent.Record;
    taken.chunk = isRecord ? Absent.Chunk : index;
    if (!this.tables[kind].receive(index, ticket.serial)) return undefined;
    host.selfRepair.inHand = taken;
    if (isRecord) host.fields.unpack(index, bounds);
    return adopt(this.leaseOnTaken(isRecord ? host.fields.chunkOf(index) : index, memory, bounds), bounds);
  };

  private leaseOnTaken(chunk: number, memory: SharedArrayBuffer, bounds: Bounds): Lease {
    const { host } = this;
    const lease = host.leaseOn(chunk, memory, bounds);
    lease.record = this.taken.record;
    lease.allocatedBy = bounds.allocatedBy;
    host.selfRepair.inHand = lease;
    // A chunk that is its own ticket is pooled and untracked.
    if (lease.record !== Absent.Record) host.didReceive(lease);
    return lease;
  }

  private readonly revokeNow = ({ kind, index, serial }: Ticket): boolean =>
    this.tables[kind].revoke(index, serial);
}
