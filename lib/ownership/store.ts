import type { Allocator } from '../allocation/allocator.js';
import { quote } from '../errors.js';
import { storeWord, swap } from '../layout/atomics.js';
import { type Ledger, Signal } from '../layout/ledger.js';
import { WakeSignal } from '../layout/wake-signal.js';
import { Chunk, isExclusive, payloadOf, stateOf, word } from '../layout/words.js';
import { Counter, type Identity, type SeatedThread, SeatTable } from '../threads/seat-table.js';
import { Absent, type Hold, type Lease, type Recycler } from './lease.js';
import { type Bounds, RecordFields, type Tag } from './record-fields.js';
import { RecordState, RecordTable } from './record-table.js';

export interface Ticket {
  record: number;
  serial: number;
}

export interface Usage {
  liveBuffers: number;
  liveBytes: number;
  slabBytes: number;
  peakSlabBytes: number;
}

/** One slab of a cached allocator. */
export interface SlabSnapshot {
  /** Where the slab starts in the pool. */
  offset: number;
  bytes: number;
  /** Its size class. */
  chunkBytes: number;
  chunks: number;
  liveChunks: number;
}

/**
 * An allocator's memory as one thread sees it. This class is the ownership mechanism that every
 * strategy shares; a subclass says only how chunks are found and given back.
 */
export abstract class Store implements Recycler {
  readonly store: Store = this;
  readonly threads: SeatTable;
  readonly fields: RecordFields;
  readonly records: RecordTable;
  readonly wakeSignal: WakeSignal;
  readonly chunks: Int32Array;
  readonly signals: Int32Array;
  /** The word of a chunk that this thread alone holds. */
  readonly held: number;
  /** Set by the allocator's constructor. A store that only recovers has none, and no buffer that could ask. */
  allocator!: Allocator;
  /** Is told of each watched lease that is collected before it ends. */
  onCollected: (hold: Hold) => void = () => {};

  /** Whether memory is reused after a release. */
  abstract readonly isPooled: boolean;
  /** The memory that all chunks lie in, if there is one such. */
  abstract readonly pool: SharedArrayBuffer | undefined;

  constructor(
    readonly ledger: Ledger,
    identity: Identity,
  ) {
    this.chunks = ledger.sections.chunks;
    this.signals = ledger.sections.signals;
    this.threads = new SeatTable(ledger, identity);
    this.fields = new RecordFields(ledger.sections.recordFields);
    this.records = new RecordTable(ledger, this.fields, this.threads.holder, (chunk) => this.retire(chunk));
    this.wakeSignal = new WakeSignal(this.signals);
    this.held = word(Chunk.Held, this.threads.holder);
  }

  /** Claims a chunk of at least `size` bytes, or returns nothing if there is no room. */
  abstract take(size: number, zeroed: boolean): Lease | undefined;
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

  get label(): string {
    return quote(this.ledger.name);
  }

  get isDisposed(): boolean {
    return this.signals[Signal.Disposed] !== 0;
  }

  get allocatesHere(): boolean {
    return true;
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

  dispose(): void {
    storeWord(this.signals, Signal.Disposed, 1);
    this.wakeSignal.fire();
  }

  end(lease: Lease): void {
    this.unwatch(lease);
    this.drop(lease);
  }

  share(lease: Lease, bounds: Bounds, tag: Tag): Ticket {
    this.willShare(lease);
    if (lease.record === Absent.Record) {
      lease.record = this.records.hold(this.records.promote(lease.chunk));
      if (lease.watched !== undefined) lease.watch();
    }
    return this.issue(this.records.add(lease.chunk), bounds, tag);
  }

  /** Shares and ends a lease at once: its own hold becomes the ticket, so the count does not change. */
  transfer(lease: Lease, bounds: Bounds, tag: Tag): Ticket {
    const { records, fields } = this;
    if (lease.record !== Absent.Record && fields.isSpent(lease.record)) {
      const ticket = this.share(lease, bounds, tag);
      this.end(lease);
      return ticket;
    }
    this.willShare(lease);
    const record =
      lease.record === Absent.Record ? records.promote(lease.chunk) : records.reopen(lease.record);
    this.unwatch(lease);
    return this.issue(record, bounds, tag);
  }

  receive({ record, serial }: Ticket, memory: SharedArrayBuffer): [Lease, Bounds] | undefined {
    if (!this.records.receive(record, serial)) return undefined;
    const bounds = this.fields.unpack(record);
    const lease = this.leaseOn(this.fields.chunkOf(record), memory, bounds);
    lease.record = record;
    lease.allocatedBy = bounds.allocatedBy;
    if (!this.isPooled || this.ledger.sections.traces[lease.chunk] !== 0) lease.watch();
    return [lease, bounds];
  }

  isOnlyHolder(lease: Lease): boolean {
    return lease.record === Absent.Record || this.records.isOnly(lease.record, lease.chunk);
  }

  /** Returns how many. A ticket that is replaced while `isUnwanted` reads it has a new serial, and stays. */
  revokeWhere(isUnwanted: (record: number) => boolean): number {
    let revoked = 0;
    this.records.forEach((record, seen) => {
      if (stateOf(seen) !== RecordState.Ticket || !isUnwanted(record)) return;
      if (this.records.revoke(record, payloadOf(seen))) revoked++;
    });
    return revoked;
  }

  revokeAbandoned(): number {
    return this.revokeWhere((record) => !this.threads.isSeated(this.fields.senderOf(record)));
  }

  /** Pooled memory stays out of use, since a `bytes()` view of it may still be alive. */
  collected(hold: Hold): void {
    if (hold.record !== Absent.Record) this.records.forget(hold.record);
    else storeWord(this.chunks, hold.chunk, word(Chunk.Forgotten, this.threads.holder));
    this.onCollected(hold);
  }

  /**
   * Drops all that a stopped thread held. Each item is first taken over by one swap, so any number
   * of threads may do this at once, and if one is killed the rest of the job is its own recovery.
   */
  recover(dead: SeatedThread): void {
    let dropped = this.records.recover(dead.holder);
    this.forEachLive((chunk, seen) => {
      if (!isExclusive(seen) || payloadOf(seen) !== dead.holder) return;
      if (!swap(this.chunks, chunk, seen, this.held)) return;
      this.retire(chunk);
      dropped++;
    });
    // Only their caller could have received these.
    this.revokeWhere((record) => this.fields.tagOf(record).caller === dead.threadId);
    this.threads.counters[Counter.Reclaimed] += dropped;
    this.repair(dead.holder);
    this.wakeSignal.fire();
    this.threads.vacate(dead);
  }

  /** Finishes whatever else a dead holder may have begun. */
  protected repair(_dead: number): void {}

  protected willShare(_lease: Lease): void {}

  protected unwatch(lease: Lease): void {
    lease.unwatch();
  }

  protected drop({ chunk, record }: Hold): void {
    if (record !== Absent.Record) this.records.drop(record);
    else this.retire(chunk);
  }

  private issue(record: number, bounds: Bounds, tag: Tag): Ticket {
    this.fields.pack(record, bounds, this.threads.threadId, tag);
    return { record, serial: this.records.issue(record) };
  }

  private retire(chunk: number): void {
    const traces = this.ledger.sections.traces;
    // Reading first leaves the pages of untraced chunks untouched.
    if (traces[chunk] !== 0) traces[chunk] = 0;
    this.free(chunk);
  }
}
