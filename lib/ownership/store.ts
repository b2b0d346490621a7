import { quote } from '../errors.js';
import { storeWord, swap } from '../layout/atomics.js';
import { type Attached, type Ledger, LINE_WORDS, SHARED_SIGNALS, Signal } from '../layout/ledger.js';
import { WakeSignal } from '../layout/wake-signal.js';
import { Chunk, isExclusive, payloadOf, word } from '../layout/words.js';
import { uncloneable } from '../runtime/uncloneable.js';
import { Counter, type Identity, type SeatedThread, SeatTable } from '../threads/seat-table.js';
import type { Bounds } from './bounds.js';
import { Absent, type Lease, type Recycler, type WatchedHold } from './lease.js';
import { RecordFields } from './record-fields.js';
import { RecordTable } from './record-table.js';
import { ReferenceTable } from './reference-table.js';
import { repair } from './repair.js';
import { checkStack, SelfRepair } from './self-repair.js';
import { Tickets } from './tickets.js';
import type { SlabSnapshot, Usage } from './usage.js';

/** What released memory is filled with when every allocation is tracked, so that a stale view shows. */
export const RELEASED_BYTE = 0xde;

/** The store that a lease's memory came from. Heap and wrapped memory have none. */
export function storeOf(lease: Lease): Store | undefined {
  return lease.recycler.store as Store | undefined;
}

/** An allocator's memory as one thread sees it. A strategy is a subclass, which says how chunks are found and given back. */
export abstract class Store implements Recycler {
  /** The first field, so that this is the function that is quoted when a buffer is cloned. */
  readonly uncloneable = uncloneable();
  readonly store: Store = this;
  readonly threads: SeatTable;
  readonly fields: RecordFields;
  readonly records: RecordTable;
  readonly tickets: Tickets;
  readonly references: ReferenceTable;
  readonly wakeSignal: WakeSignal;
  readonly chunks: Int32Array;
  readonly traces: Float64Array;
  readonly signals: Int32Array;
  /** The word of a chunk that this thread alone holds. */
  readonly held: number;
  readonly selfRepair = new SelfRepair(() => {
    this.tickets.undoIssue();
    repair(this, this.threads);
  });
  /** The object that users know this store by. One that only recovers has none, and no buffer that could ask. */
  owner: unknown = undefined;
  /** Is told of each watched lease that is collected before it ends. */
  onCollected: (hold: WatchedHold) => void = () => {};
  /** Is told of each lease on a tracked chunk that is received, or read from a cache. It must not run users' code. */
  onTrackedReceived: (lease: Lease, isRead: boolean) => void = () => {};
  /** Is called first by `trim`, so that caches can give up what has expired. */
  onTrim: (store: Store) => void = () => {};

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
    this.records = new RecordTable(ledger, this.fields, this.threads, this.retire);
    this.tickets = new Tickets(this);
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
  /** Gives back a chunk that this thread holds alone. `trace` is what it had if it was tracked. */
  protected abstract free(chunk: number, trace: number): void;
  /** A lease on the chunk behind a received ticket. */
  abstract leaseOn(chunk: number, memory: SharedArrayBuffer, bounds: Bounds): Lease;
  /** Finishes the strategy's own steps that a stopped thread began. Unless that is this one, it passes each chunk to `reclaim`. */
  abstract repairChunks(holder: number): void;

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

  /** Warns of any write to released memory that it can find. */
  checkReleased(): void {}

  /** Notes a chunk that this thread may just have freed, and will soon want the like of. */
  noteSpare(_chunk: number): void {}

  dispose(): void {
    checkStack();
    storeWord(this.signals, Signal.Disposed, 1);
    this.wakeSignal.fire();
  }

  attachedSignal(kind: Attached, number = 0): WakeSignal {
    const index = kind + (number & (SHARED_SIGNALS - 1));
    return new WakeSignal(this.ledger.sections.attachedSignals, index * LINE_WORDS);
  }

  end(lease: Lease): void {
    this.selfRepair.runIfNeeded();
    this.selfRepair.guard(this.endHold, lease);
  }

  isOnlyHolder(lease: Lease): boolean {
    this.selfRepair.runIfNeeded();
    return lease.record === Absent.Record || this.records.isOnly(lease.record, lease.chunk);
  }

  /** Pooled memory stays out of use, since a `bytes()` view of it may still be alive. */
  collected(hold: WatchedHold): void {
    this.selfRepair.runIfNeeded();
    if (hold.record !== Absent.Record) this.records.forget(hold.record);
    else storeWord(this.chunks, hold.chunk, word(Chunk.Forgotten, this.threads.holder));
    this.onCollected(hold);
  }

  /** Ends the hold of a lease that an exception left with no owner, if it had begun. */
  abandoned(lease: Lease): void {
    lease.unwatch();
    if (lease.record !== Absent.Record || this.chunks[lease.chunk] === this.held)
      this.drop(lease.chunk, lease.record);
  }

  /** Drops all that a dead thread held. */
  recover(dead: SeatedThread): void {
    repair(this, dead);
  }

  /** Is called before each share. It must not run users' code, which could release the lease. */
  willShare(_lease: Lease): void {}

  didReceive(lease: Lease, isRead: boolean): void {
    if (this.traces[lease.chunk] !== 0) this.onTrackedReceived(lease, isRead);
    else if (!this.isPooled) lease.watch();
  }

  unwatch(lease: Lease): void {
    lease.unwatch();
  }

  /** Frees a live chunk if its word names the dead holder. */
  protected reclaim(chunk: number, seen: number, dead: number): boolean {
    if (!isExclusive(seen) || payloadOf(seen) !== dead || !swap(this.chunks, chunk, seen, this.held))
      return false;
    this.retire(chunk);
    this.threads.counters[Counter.Reclaimed]++;
    return true;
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

  /** Frees a chunk that this thread holds alone, with no lease. */
  readonly retire = (chunk: number): void => {
    const trace = this.traces[chunk];
    // Reading first leaves the pages of untraced chunks untouched.
    if (trace !== 0) this.traces[chunk] = 0;
    this.free(chunk, trace);
  };
}
