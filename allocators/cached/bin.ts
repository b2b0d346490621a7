import { storeWord, swap } from '../../lib/layout/atomics.js';
import type { WakeSignal } from '../../lib/layout/wake-signal.js';
import { Chunk, word } from '../../lib/layout/words.js';
import type { Lease } from '../../lib/ownership/lease.js';
import { Absent, type Recycler } from '../../lib/ownership/lease.js';
import type { Store } from '../../lib/ownership/store.js';
import { Counter } from '../../lib/threads/seat-table.js';
import type { Shape } from './geometry.js';

const enum Limit {
  Spares = 1024,
}

/**
 * One thread's fast path for one size class: a private stack of chunks that were free when last
 * seen. They are only hints. Any thread may take any free chunk, so an idle or dead one hoards nothing.
 */
export class Bin implements Recycler {
  /** Whole leases, so that reusing a chunk makes no object but the buffer. */
  readonly spares: Lease[] = [];
  /** The word of a free chunk of this class. */
  private readonly free: number;
  private readonly held: number;
  private readonly chunks: Int32Array;
  private readonly counters: Float64Array;
  private readonly wakeSignal: WakeSignal;

  constructor(
    readonly store: Store,
    readonly shape: Shape,
    private readonly vacant: Uint8Array,
  ) {
    this.free = word(Chunk.Free, shape.sizeClass);
    this.held = store.held;
    this.chunks = store.chunks;
    this.counters = store.threads.counters;
    this.wakeSignal = store.wakeSignal;
  }

  /** Only a hint. */
  isFree(chunk: number): boolean {
    return this.chunks[chunk] === this.free;
  }

  take(): Lease | undefined {
    for (;;) {
      const lease = this.spares.pop();
      if (lease === undefined) return undefined;
      if (!swap(this.chunks, lease.chunk, this.free, this.held)) continue;
      this.counters[Counter.NetBytes] += lease.size;
      return lease;
    }
  }

  end(lease: Lease): void {
    if (lease.record === Absent.Record && lease.watched === undefined) this.give(lease.chunk, lease.size);
    else if (!this.endSlowly(lease)) return;
    if (this.spares.length < Limit.Spares) this.spares.push(lease);
  }

  /** Frees a chunk that this thread holds alone. */
  give(chunk: number, size: number): void {
    const { shape, vacant } = this;
    this.counters[Counter.NetBytes] -= size;
    storeWord(this.chunks, chunk, this.free);
    const head = shape.headOf(chunk);
    const hint = shape.sizeClass + 1;
    // Writing only on a change keeps the cache line shared between threads.
    if (vacant[head] !== hint) vacant[head] = hint;
    this.wakeSignal.fireIfAwaited();
  }

  /** Ends a shared or tracked lease. Returns whether it is worth keeping: another thread's chunk is left to that thread. */
  private endSlowly(lease: Lease): boolean {
    this.store.end(lease);
    lease.record = Absent.Record;
    return lease.allocatedBy < 0 && this.isFree(lease.chunk);
  }
}
