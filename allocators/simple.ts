import { type AllocatorOptions, checkedSettings } from '../lib/allocation/allocator.js';
import { BuiltInAllocator } from '../lib/allocation/built-in.js';
import { createEntryLedger, EntryStore, MAX_ENTRIES } from '../lib/allocation/entry-store.js';
import { addMemoryPressure } from '../lib/memory/pressure.js';
import { Region } from '../lib/memory/region.js';
import { allocateShared } from '../lib/memory/shared.js';
import { Absent, Lease, type WatchedHold } from '../lib/ownership/lease.js';
import type { Bounds } from '../lib/ownership/record-fields.js';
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
const NO_MEMORY = new Region(new ArrayBuffer(0), 0, 0);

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
  private untilRecount = 0;
  private isCrowded = false;

  take(size: number): Lease {
    const lease = this.leaseOver(addMemoryPressure(new Region(allocateShared(size), 0, size), size));
    if (--this.untilRecount <= 0) this.recount();
    if (this.isCrowded) this.threads.counters[Counter.Unrecorded]++;
    else this.record(lease);
    return lease;
  }

  explainRefusal(): string {
    return 'the system has no more memory';
  }

  override end(lease: Lease): void {
    if (lease.chunk !== Absent.Chunk) super.end(lease);
  }

  override collected(hold: WatchedHold): void {
    this.selfRepair.runIfNeeded();
    this.onCollected(hold);
    hold.references?.dropAll();
    this.drop(hold.chunk, hold.record);
  }

  protected override leaseOn(chunk: number, memory: SharedArrayBuffer, { offset, capacity }: Bounds): Lease {
    const lease = this.leaseOver(addMemoryPressure(new Region(memory, offset, capacity), memory.byteLength));
    lease.chunk = chunk;
    return lease;
  }

  protected override willShare(lease: Lease): void {
    if (lease.chunk === Absent.Chunk) this.record(lease);
  }

  protected override unwatch(lease: Lease): void {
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
