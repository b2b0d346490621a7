import { type AllocatorOptions, checkedSettings } from '../lib/allocation/allocator.js';
import { BuiltInAllocator } from '../lib/allocation/built-in.js';
import { createEntryLedger, EntryStore, MAX_ENTRIES } from '../lib/allocation/entry-store.js';
import { zero } from '../lib/memory/bulk.js';
import { pressureFor } from '../lib/memory/pressure.js';
import { NO_MEMORY, Region } from '../lib/memory/region.js';
import { allocateShared } from '../lib/memory/shared.js';
import type { Bounds } from '../lib/ownership/bounds.js';
import { Absent, Lease, type WatchedHold } from '../lib/ownership/lease.js';
import { thisThread } from '../lib/threads/lineage.js';
import { Counter } from '../lib/threads/seat-table.js';

/**
 * Makes a fresh SharedArrayBuffer for each buffer and leaves it to the garbage collector, so a
 * forgotten release loses no memory. The default allocator.
 */
export class SimpleAllocator extends BuiltInAllocator {
  constructor(options?: AllocatorOptions);
  /** @internal */
  constructor(options: undefined, attached: SimpleStore);
  constructor(options?: AllocatorOptions, attached?: unknown) {
    super(options, attached instanceof SimpleStore ? attached : createStore(options));
  }
}

function createStore(options: AllocatorOptions | undefined): SimpleStore {
  return new SimpleStore(
    createEntryLedger({ kind: 'simple', ...checkedSettings(options, 'simple') }),
    thisThread,
  );
}

const MAX_SPARES = 1024;
// From here up, page faults cost far more than zeroing: without reuse, frames of 64 KiB take four times as long.
const MIN_UNSEEN_BYTES = 16 * 1024;
const MAX_UNSEEN_BYTES = 256 * 1024;
const MAX_UNSEEN = 4;

/** @internal */
export class SimpleStore extends EntryStore {
  readonly isPooled = false;
  /**
   * Entries of forgotten buffers come back through finalizers, which never run on a thread that
   * does not yield, such as a piscina worker. With this many live, a new buffer gets an entry only
   * if it is shared, so forgetting cannot make allocation fail.
   */
  recordLimit = MAX_ENTRIES / 2;
  /** Ended leases, still known to the garbage collector: telling it of one costs more than the memory does. */
  private readonly spares: Lease[] = [];
  /** Released memory that was never shared and never viewed. Once zeroed, nobody can tell it from fresh. */
  private readonly unseen: Region[] = [];
  private untilRecount = 0;
  private isCrowded = false;

  take(size: number): Lease {
    const lease = this.leaseOver(
      this.takeUnseen(size) ?? new Region(allocateShared(size), 0, size, pressureFor(size)),
    );
    if (--this.untilRecount <= 0) this.recount();
    if (this.isCrowded) this.threads.counters[Counter.Unrecorded]++;
    else this.record(lease);
    this.threads.counters[Counter.Served]++;
    return lease;
  }

  explainRefusal(): string {
    return 'the system has no more memory';
  }

  override end(lease: Lease): void {
    const { region, record, size } = lease;
    if (lease.chunk !== Absent.Chunk) super.end(lease);
    if (record !== Absent.Record || region.isExposed || size < MIN_UNSEEN_BYTES) return;
    if (size <= MAX_UNSEEN_BYTES && this.unseen.push(region) > MAX_UNSEEN) this.unseen.shift();
  }

  override collected(hold: WatchedHold): void {
    this.selfRepair.runIfNeeded();
    this.onCollected(hold);
    hold.references?.dropAll();
    this.drop(hold.chunk, hold.record);
  }

  override leaseOn(chunk: number, memory: SharedArrayBuffer, { offset, capacity }: Bounds): Lease {
    const lease = this.leaseOver(new Region(memory, offset, capacity, pressureFor(memory.byteLength)));
    lease.chunk = chunk;
    return lease;
  }

  override willShare(lease: Lease): void {
    if (lease.chunk === Absent.Chunk) this.record(lease);
  }

  override unwatch(lease: Lease): void {
    if (lease.watched === undefined || this.spares.length === MAX_SPARES) {
      super.unwatch(lease);
      return;
    }
    lease.untrack();
    lease.watched.store = undefined;
    lease.region = NO_MEMORY;
    this.spares.push(lease);
  }

  protected free(chunk: number): void {
    this.clearEntry(chunk);
    // Only a subclass that refuses allocations has anyone waiting.
    this.wakeSignal.fireIfAwaited();
  }

  private takeUnseen(size: number): Region | undefined {
    const index =
      size < MIN_UNSEEN_BYTES ? -1 : this.unseen.findIndex((region) => region.bytes.length === size);
    if (index < 0) return undefined;
    const [region] = this.unseen.splice(index, 1);
    zero(region, 0, size);
    return region;
  }

  private leaseOver(region: Region): Lease {
    const lease = this.spares.pop() ?? new Lease(this, Absent.Chunk, region, 0, 0);
    lease.region = region;
    lease.size = region.bytes.length;
    lease.chunk = Absent.Chunk;
    lease.record = Absent.Record;
    lease.allocatedBy = -1;
    return lease;
  }

  private record(lease: Lease): void {
    lease.chunk = this.claimEntry(lease.size);
    lease.watch();
  }

  private recount(): void {
    this.isCrowded = this.usage().liveBuffers >= this.recordLimit;
    this.untilRecount = this.recordLimit / 128;
  }
}
