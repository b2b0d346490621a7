import { quote } from '../errors.js';
import { storeWord, swap } from '../layout/atomics.js';
import { CHANNEL_SIGNALS, type Ledger, LINE_WORDS, Signal } from '../layout/ledger.js';
import { WakeSignal } from '../layout/wake-signal.js';
import { Chunk, isExclusive, payloadOf, stateOf, word } from '../layout/words.js';
import { uncloneable } from '../runtime/uncloneable.js';
import { Counter, type Identity, type SeatedThread, SeatTable } from '../threads/seat-table.js';
import type { Bounds } from './bounds.js';
import { ChunkTickets } from './chunk-tickets.js';
import { Absent, type Hold, Lease, type Recycler, type WatchedHold } from './lease.js';
import { CACHED, isAttached, NO_CHUNK, RecordFields, type Tag } from './record-fields.js';
import { isTicket, RecordState, RecordTable } from './record-table.js';
import { ReferenceTable } from './reference-table.js';
import { checkStack, SelfRepair, type Unowned } from './self-repair.js';
import type { RingTicket, Ticket } from './ticket.js';
import type { SlabSnapshot, Usage } from './usage.js';

type Adopt<Made> = (lease: Lease, bounds: Bounds) => Made;

/** What released memory is filled with when every allocation is tracked, so that a stale view shows. */
export const RELEASED_BYTE = 0xde;

/** The store that a lease's memory came from. Heap and wrapped memory have none. */
export function storeOf(lease: Lease): Store | undefined {
  return lease.recycler.store as Store | undefined;
}

/**
 * An allocator's memory as one thread sees it. This class is the ownership mechanism that every
 * strategy shares; a subclass says only how chunks are found and given back.
 */
export abstract class Store implements Recycler {
  /** The first field, so that this is the function that is quoted when a buffer is cloned. */
  readonly uncloneable = uncloneable();
  readonly store: Store = this;
  readonly threads: SeatTable;
  readonly fields: RecordFields;
  readonly records: RecordTable;
  readonly chunkTickets: ChunkTickets;
  readonly references: ReferenceTable;
  readonly wakeSignal: WakeSignal;
  readonly chunks: Int32Array;
  readonly traces: Float64Array;
  readonly signals: Int32Array;
  /** The word of a chunk that this thread alone holds. */
  readonly held: number;
  readonly selfRepair = new SelfRepair((unowned, reopened) => this.repairOwnSteps(unowned, reopened));
  /** The object that users know this store by. One that only recovers has none, and no buffer that could ask. */
  owner: unknown = undefined;
  /** Is told of each watched lease that is collected before it ends. */
  onCollected: (hold: WatchedHold) => void = () => {};
  /** Is told of each received lease on a tracked chunk. It must not run users' code. */
  onTrackedReceived: (lease: Lease) => void = () => {};

  /** False for the store of a pool that this thread has dropped, which has only the ledger. */
  readonly hasMemory: boolean = true;

  /** Whether memory is reused after a release. */
  abstract readonly isPooled: boolean;
  /** The memory that all chunks lie in, if there is one such. */
  abstract readonly pool: SharedArrayBuffer | undefined;

  constructor(
    readonly ledger: Ledger,
    identity: Identity,
  ) {
    this.chunks = ledger.sections.chunks;
    this.traces = ledger.sections.traces;
    this.signals = ledger.sections.signals;
    this.threads = new SeatTable(ledger, identity);
    this.fields = new RecordFields(ledger.sections.recordFields);
    this.records = new RecordTable(ledger, this.fields, this.threads.holder, (chunk) => this.retire(chunk));
    this.chunkTickets = new ChunkTickets(ledger, this.threads.holder, this.threads.threadId);
    this.references = new ReferenceTable(ledger, this.threads.holder);
    this.wakeSignal = new WakeSignal(this.signals, Signal.Wake);
    this.held = word(Chunk.Held, this.threads.holder);
  }

  /**
   * Claims a chunk of at least `size` bytes, or returns nothing if there is no room. If it `mayBlock`,
   * it first lets other threads finish with any memory that is neither free nor in use.
   */
  abstract take(size: number, zeroed: boolean, mayBlock: boolean): Lease | undefined;
  /** Why `take` returned nothing. */
  abstract explainRefusal(size: number): string;
  /** The size class that statistics count a chunk of this size under. */
  abstract classSizeOf(size: number): number;
  abstract sizeOf(chunk: number): number;
  abstract forEachLive(visit: (chunk: number, seen: number, size: number) => void): void;
  abstract usage(): Usage;
  /** Gives back a chunk that this thread holds alone. */
  protected abstract free(chunk: number): void;
  /** A lease on the chunk behind a received ticket. */
  protected abstract leaseOn(chunk: number, memory: SharedArrayBuffer, bounds: Bounds): Lease;
  /** Finishes the strategy's own steps that `holder` began, and passes each chunk of `dead`'s to `reclaim`. */
  protected abstract repair(holder: number, dead: SeatedThread | undefined): void;

  get label(): string {
    return quote(this.ledger.name);
  }

  get isDisposed(): boolean {
    return this.signals[Signal.Disposed] !== 0;
  }

  get allocatesHere(): boolean {
    return this.hasMemory;
  }

  /** The store that this one draws on, where a release may also make room. */
  get upstream(): Store | undefined {
    return undefined;
  }

  /** Whether `size` is known never to fit. */
  exceeds(_size: number): boolean {
    return false;
  }

  /** Whether a release could make room for what `take` has just refused. */
  isWorthWaiting(size: number): boolean {
    return !this.exceeds(size);
  }

  slabs(): SlabSnapshot[] {
    return [];
  }

  /** Returns how many bytes it made available to other sizes. */
  trim(): number {
    return 0;
  }

  /** Notes a chunk that this thread may just have freed, and will soon want the like of. */
  noteSpare(_chunk: number): void {}

  dispose(): void {
    checkStack();
    storeWord(this.signals, Signal.Disposed, 1);
    this.wakeSignal.fire();
  }

  channelSignal(index: number): WakeSignal {
    return new WakeSignal(this.ledger.sections.channelSignals, (index & (CHANNEL_SIGNALS - 1)) * LINE_WORDS);
  }

  end(lease: Lease): void {
    this.selfRepair.runIfNeeded();
    this.selfRepair.guard(this.endHold, lease);
  }

  /** Makes a ticket. With `endsLease` the lease's own hold becomes the ticket, so the count does not change. */
  share(lease: Lease, bounds: Bounds, tag: Tag, endsLease: boolean): Ticket {
    this.selfRepair.runIfNeeded();
    this.willShare(lease);
    if (endsLease) lease.references?.dropAll();
    const reusesRecord = endsLease && (lease.record === Absent.Record || !this.fields.isSpent(lease.record));
    const ticket = this.selfRepair.guard(reusesRecord ? this.moveHold : this.addHold, lease, bounds, tag);
    if (endsLease && !reusesRecord) this.end(lease);
    return ticket;
  }

  /** Makes a chunk its own ticket. This thread must hold it alone, unwatched, and call this under the guard. */
  issueChunk(chunk: number, ticket: Ticket): void {
    this.selfRepair.runIfNeeded();
    ticket.record = ~chunk;
    ticket.serial = this.chunkTickets.issue(chunk);
  }

  /** Makes a channel's ticket outlive its sender. */
  commit({ record, serial }: Ticket): void {
    if (record < 0) this.chunkTickets.commit();
    else this.records.commit(record, serial);
  }

  isPending(record: number, serial: number): boolean {
    return record < 0 ? this.chunkTickets.isPending(~record, serial) : this.records.isPending(record, serial);
  }

  /** Turns a ticket into whatever `adopt` makes of its lease, unless it has been taken. */
  receive<Made>(ticket: Ticket, memory: SharedArrayBuffer, adopt: Adopt<Made>): Made | undefined {
    return this.selfRepair.guard(
      ticket.record < 0 ? this.takeChunk<Made> : this.takeTicket<Made>,
      ticket,
      memory,
      adopt,
    );
  }

  /** A lease for a record that this thread has just come to hold. Call it under the guard. */
  leaseFor(record: number, memory: SharedArrayBuffer, bounds: Bounds): Lease {
    const lease = this.leaseOn(this.fields.chunkOf(record), memory, bounds);
    lease.record = record;
    lease.allocatedBy = bounds.allocatedBy;
    const isTracked = this.traces[lease.chunk] !== 0;
    if (isTracked || !this.isPooled) {
      this.selfRepair.inHand = lease;
      if (isTracked) this.onTrackedReceived(lease);
      else lease.watch();
    }
    return lease;
  }

  revoke({ record, serial }: Ticket): boolean {
    return this.selfRepair.guard(() => {
      if (record >= 0) return this.records.revoke(record, serial);
      return this.freeTaken(this.chunkTickets.take(~record, serial) ? ~record : NO_CHUNK);
    });
  }

  isOnlyHolder(lease: Lease): boolean {
    this.selfRepair.runIfNeeded();
    return lease.record === Absent.Record || this.records.isOnly(lease.record, lease.chunk);
  }

  /** Returns how many tickets it revoked. One that is replaced while `isUnwanted` reads it has a new serial, and stays. */
  revokeWhere(isUnwanted: (record: number) => boolean): number {
    let revoked = 0;
    this.records.forEach((record, seen) => {
      if (isTicket(seen) && isUnwanted(record) && this.revoke({ record, serial: payloadOf(seen) })) revoked++;
    });
    return revoked;
  }

  revokeAbandoned(): number {
    const { fields, threads } = this;
    return this.revokeWhere(
      (record) => !isAttached(fields.callerOf(record)) && !threads.isSeated(fields.senderOf(record)),
    );
  }

  /** Pooled memory stays out of use, since a `bytes()` view of it may still be alive. */
  collected(hold: WatchedHold): void {
    this.selfRepair.runIfNeeded();
    if (hold.record !== Absent.Record) this.records.forget(hold.record);
    else storeWord(this.chunks, hold.chunk, word(Chunk.Forgotten, this.threads.holder));
    this.onCollected(hold);
  }

  /**
   * Drops all that a stopped thread held. Each item is first taken over by one swap, so any number
   * of threads may do this at once, and if one is killed the rest of the job is its own recovery.
   */
  recover(dead: SeatedThread): void {
    const { records, fields } = this;
    this.references.removeAllOf(dead.holder);
    records.forEach((record, seen) => {
      if (isTicket(seen)) {
        // Only its caller could have received a task's ticket.
        if (this.wasNeverSent(record, seen, dead.threadId) || fields.callerOf(record) === dead.threadId)
          records.revoke(record, payloadOf(seen));
      } else if (records.dropFor(dead.holder, record, seen)) this.threads.counters[Counter.Reclaimed]++;
      else records.finishFor(dead.holder, record, seen);
    });
    this.freeTaken(this.chunkTickets.takeUncommitted(dead.holder, dead.threadId));
    this.repair(dead.holder, dead);
    this.wakeAll();
    this.threads.vacate(dead);
  }

  /** Frees a live chunk if its word names the dead holder. */
  protected reclaim(chunk: number, seen: number, dead: number): boolean {
    if (!isExclusive(seen) || payloadOf(seen) !== dead || !swap(this.chunks, chunk, seen, this.held))
      return false;
    this.retire(chunk);
    this.threads.counters[Counter.Reclaimed]++;
    return true;
  }

  /** Is called before each share. It must not run users' code, which could release the lease. */
  protected willShare(_lease: Lease): void {}

  protected unwatch(lease: Lease): void {
    lease.unwatch();
  }

  protected drop(chunk: number, record: number): void {
    if (record !== Absent.Record) this.records.drop(record);
    else if (chunk !== Absent.Chunk) this.retire(chunk);
  }

  private readonly endHold = (lease: Lease): void => {
    const { chunk, record } = lease;
    this.unwatch(lease);
    this.drop(chunk, record);
  };

  private readonly moveHold = (lease: Lease, bounds: Bounds, tag: Tag): Ticket => {
    const { records, selfRepair } = this;
    selfRepair.reopened = lease;
    const record = lease.record === Absent.Record ? this.promote(lease) : records.reopen(lease.record);
    const ticket = this.issue(record, bounds, tag);
    this.unwatch(lease);
    selfRepair.reopened = undefined;
    return ticket;
  };

  private readonly addHold = (lease: Lease, bounds: Bounds, tag: Tag): Ticket => {
    const { records, selfRepair } = this;
    selfRepair.reopened = lease;
    if (lease.record === Absent.Record) records.hold(this.promote(lease));
    const ticket = this.issue(records.add(lease.chunk), bounds, tag);
    selfRepair.reopened = undefined;
    return ticket;
  };

  private readonly takeTicket = <Made>(
    { record, serial }: Ticket,
    memory: SharedArrayBuffer,
    adopt: Adopt<Made>,
  ): Made | undefined => {
    if (!this.records.receive(record, serial)) return undefined;
    this.selfRepair.inHand = record;
    const bounds = this.fields.unpack(record);
    return adopt(this.leaseFor(record, memory, bounds), bounds);
  };

  private readonly takeChunk = <Made>(
    ticket: Ticket,
    memory: SharedArrayBuffer,
    adopt: Adopt<Made>,
  ): Made | undefined => {
    const { record, serial, bounds } = ticket as RingTicket;
    if (!this.chunkTickets.take(~record, serial)) return undefined;
    this.selfRepair.inHand = record;
    const lease = this.leaseOn(~record, memory, bounds);
    lease.allocatedBy = bounds.allocatedBy;
    return adopt(lease, bounds);
  };

  private dropTaken(record: number): void {
    if (record < 0) this.retire(~record);
    else this.records.drop(record);
  }

  private freeTaken(chunk: number): boolean {
    if (chunk !== NO_CHUNK) this.retire(chunk);
    return chunk !== NO_CHUNK;
  }

  private promote(lease: Lease): number {
    const record = this.records.promote(lease);
    if (lease.watched !== undefined) lease.watched.record = record;
    return record;
  }

  private issue(record: number, bounds: Bounds, tag: Tag): Ticket {
    this.fields.pack(record, bounds, this.threads.threadId, tag);
    if (tag.caller === CACHED.caller) this.records.markCached(this.fields.chunkOf(record));
    const serial = this.fields.nextSerial(record);
    this.records.issue(record, isAttached(tag.caller) ? RecordState.Sending : RecordState.Ticket, serial);
    return { record, serial };
  }

  private retire(chunk: number): void {
    const { traces } = this;
    // Reading first leaves the pages of untraced chunks untouched.
    if (traces[chunk] !== 0) traces[chunk] = 0;
    this.free(chunk);
  }

  private repairOwnSteps(unowned: Unowned[], reopened: Hold | undefined): void {
    const { records, threads } = this;
    if (reopened !== undefined && reopened.record !== Absent.Record) records.hold(reopened.record);
    for (const hold of unowned) {
      if (hold instanceof Lease) hold.unwatch();
      if (typeof hold === 'number') this.dropTaken(hold);
      else if (!('record' in hold)) hold.release();
      else if (hold.record !== Absent.Record || this.chunks[hold.chunk] === this.held)
        this.drop(hold.chunk, hold.record);
    }
    records.forEach((record, seen) => {
      if (this.wasNeverSent(record, seen, threads.threadId)) records.revoke(record, payloadOf(seen));
      else records.finishFor(threads.holder, record, seen);
    });
    this.freeTaken(this.chunkTickets.takeUncommitted(threads.holder, threads.threadId));
    this.repair(threads.holder, undefined);
    this.wakeAll();
  }

  private wasNeverSent(record: number, seen: number, sender: number): boolean {
    return stateOf(seen) === RecordState.Sending && this.fields.senderOf(record) === sender;
  }

  /** A thread may have been stopped between making something available and saying so. */
  private wakeAll(): void {
    this.wakeSignal.fireIfAwaited();
    for (let index = 0; index < CHANNEL_SIGNALS; index++) this.channelSignal(index).fireIfAwaited();
  }
}
