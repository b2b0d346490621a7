import { IoBuffer } from '../../lib/buffer/io-buffer.js';
import { MAX_SIZE } from '../../lib/checks.js';
import { loadInOrder, storeWord, swap } from '../../lib/layout/atomics.js';
import type { WakeSignal } from '../../lib/layout/wake-signal.js';
import { word } from '../../lib/layout/words.js';
import { Absent, type Lease, type Recycler } from '../../lib/ownership/lease.js';
import type { Store } from '../../lib/ownership/store.js';
import { Counter } from '../../lib/threads/seat-table.js';
import type { Shape } from './geometry.js';
import { Report } from './vacancies.js';

const enum Limit {
  Spares = 1024,
}

/** The slow path of a release. Returns whether the thread should use the chunk again itself. */
export type Reporter = (head: number, shape: Shape) => boolean;

/**
 * One thread's fast path for one size class: a private stack of chunks that were free when last
 * seen. They are only hints. Any thread may take any free chunk, so an idle or dead one hoards nothing.
 */
export class Bin implements Recycler {
  /** Whole leases, so that reusing a chunk makes no object but the buffer. */
  readonly spares: Lease[] = [];
  /** What a buffer can use of a chunk. */
  readonly size: number;
  private readonly free: number;
  private readonly held: number;
  private readonly reported: number;
  private readonly chunks: Int32Array;
  private readonly counters: Float64Array;
  private readonly wakeSignal: WakeSignal;

  constructor(
    readonly store: Store,
    readonly shape: Shape,
    private readonly reports: Int32Array,
    private readonly report: Reporter,
  ) {
    this.size = Math.min(shape.chunkBytes, MAX_SIZE) | 0;
    this.free = shape.free;
    this.held = store.held;
    this.reported = word(Report.Made, shape.sizeClass);
    this.chunks = store.chunks;
    this.counters = store.threads.counters;
    this.wakeSignal = store.wakeSignal;
  }

  take(): Lease | undefined {
    for (;;) {
      const lease = this.spares.pop();
      if (lease === undefined) return undefined;
      if (!swap(this.chunks, lease.chunk, this.free, this.held)) continue;
      this.counters[Counter.NetBytes] += this.size;
      return lease;
    }
  }

  /**
   * The whole of an ordinary allocation, with one try. The buffer is made before the chunk is claimed,
   * so no exception can come between. This and `end` are kept short enough for V8 to inline both.
   */
  allocate(size: number): IoBuffer | undefined {
    const lease = this.spares.pop();
    if (lease === undefined) return undefined;
    const buffer = new IoBuffer(lease, lease.offset, size, 0);
    if (!swap(this.chunks, lease.chunk, this.free, this.held)) return undefined;
    const counters = this.counters;
    counters[Counter.NetBytes] += this.size;
    counters[Counter.Allocations]++;
    return buffer;
  }

  end(lease: Lease): void {
    const { chunk } = lease;
    let isSpare: boolean;
    if (lease.record !== Absent.Record || lease.watched !== undefined) isSpare = this.endSlowly(lease);
    else {
      // As in `give`. With a call here, V8 may spend its inlining on the slow path.
      storeWord(this.chunks, chunk, this.free);
      const counters = this.counters;
      counters[Counter.NetBytes] -= this.size;
      counters[Counter.Frees]++;
      const isReported = loadInOrder(this.reports, this.shape.headOf(chunk)) === this.reported;
      isSpare = (isReported && !this.wakeSignal.isAwaited()) || this.announce(chunk);
    }
    if (isSpare && this.spares.length < Limit.Spares) this.spares.push(lease);
  }

  /** Frees a chunk that this thread holds alone. */
  give(chunk: number): void {
    storeWord(this.chunks, chunk, this.free);
    this.counters[Counter.NetBytes] -= this.size;
    this.counters[Counter.Frees]++;
    this.announce(chunk);
  }

  /** Returns whether this thread should use the chunk again itself. */
  private announce(chunk: number): boolean {
    const head = this.shape.headOf(chunk);
    try {
      const isSpare = loadInOrder(this.reports, head) === this.reported || this.report(head, this.shape);
      this.wakeSignal.fireIfAwaited();
      return isSpare;
    } catch (error) {
      this.store.selfRepair.isNeeded = true;
      this.store.selfRepair.schedule();
      throw error;
    }
  }

  /** Ends a shared or tracked lease. Another thread's chunk is left to that thread. */
  private endSlowly(lease: Lease): boolean {
    this.store.end(lease);
    lease.record = Absent.Record;
    return lease.allocatedBy < 0 && this.chunks[lease.chunk] === this.free;
  }
}
