import { IoBuffer } from '../../../lib/buffer/io-buffer.js';
import { Flag } from '../../../lib/buffer/reference.js';
import { MAX_SIZE } from '../../../lib/checks.js';
import { loadInOrder, storeWord, swap } from '../../../lib/layout/atomics.js';
import type { WakeSignal } from '../../../lib/layout/wake-signal.js';
import { word } from '../../../lib/layout/words.js';
import { Absent, type Lease, type Recycler } from '../../../lib/ownership/lease.js';
import type { Store } from '../../../lib/ownership/store.js';
import { Counter } from '../../../lib/threads/seat-table.js';
import type { Shape } from '../pool/geometry.js';
import { FlagState, type SlabFlags } from '../slabs/slab-flags.js';

const enum Limit {
  Spares = 1024,
}

export const enum Searched {
  Never = -1,
}

/** The slow path of a release. Returns whether the thread should use the chunk again itself. */
export type RaiseFlags = (head: number, shape: Shape) => boolean;

/**
 * One thread's fast path for one size class: a private stack of chunks that were free when last
 * seen. They are only hints. Any thread may take any free chunk, so an idle or dead one hoards nothing.
 */
export class Bin implements Recycler {
  /** What a buffer can use of a chunk. */
  readonly size: number;
  /**
   * The count of other threads' changes when a search last found no free chunk. Only a hint, which is
   * dropped whenever this thread frees a chunk and does not keep it as a spare.
   */
  searchedAt: number = Searched.Never;
  /** Each spare is a lease and a step from its chunk, so that an allocation makes no object but the buffer. */
  private readonly leases: Lease[] = [];
  private readonly steps = new Uint16Array(Limit.Spares);
  private count = 0;
  private readonly free: number;
  private readonly held: number;
  private readonly raised: number;
  private readonly chunks: Int32Array;
  private readonly flagStates: Int32Array;
  private readonly counters: Float64Array;
  private readonly wakeSignal: WakeSignal;

  constructor(
    readonly store: Store,
    readonly shape: Shape,
    slabFlags: SlabFlags,
    private readonly raiseFlags: RaiseFlags,
  ) {
    this.size = Math.min(shape.chunkBytes, MAX_SIZE) | 0;
    this.free = shape.free;
    this.held = store.held;
    this.raised = word(FlagState.Raised, shape.sizeClass);
    this.chunks = store.chunks;
    this.flagStates = slabFlags.flagStates;
    this.counters = store.threads.counters;
    this.wakeSignal = store.wakeSignal;
  }

  get spares(): number {
    return this.count;
  }

  /** A spare's chunk. The last is tried first. */
  spareAt(index: number): number {
    return this.leases[index].chunk + this.steps[index];
  }

  /** Notes the chunk that is `step` chunks after the lease's own. The lease must have ended, or never begun. */
  addSpare(lease: Lease, step: number): void {
    const { count } = this;
    if (count === Limit.Spares) {
      this.searchedAt = Searched.Never;
      return;
    }
    this.leases[count] = lease;
    this.steps[count] = step;
    this.count = count + 1;
  }

  forgetSpares(): void {
    this.count = 0;
    this.searchedAt = Searched.Never;
  }

  forgetSparesIn(head: number): void {
    const { leases, steps, count } = this;
    let kept = 0;
    for (let index = 0; index < count; index++) {
      if (this.shape.headOf(this.spareAt(index)) === head) continue;
      leases[kept] = leases[index];
      steps[kept++] = steps[index];
    }
    this.count = kept;
  }

  take(): Lease | undefined {
    while (this.count > 0) {
      const top = --this.count;
      const chunk = this.spareAt(top);
      const lease = this.leases[top].leaseAt(this.steps[top]);
      if (!swap(this.chunks, chunk, this.free, this.held)) continue;
      this.counters[Counter.NetBytes] += this.size;
      this.counters[Counter.Served]++;
      return lease;
    }
    return undefined;
  }

  /**
   * The whole of an ordinary allocation, with one try. The buffer is made before the chunk is claimed,
   * so no exception can come between. This and `endAt` are kept short enough for V8 to inline both.
   */
  allocate(size: number): IoBuffer | undefined {
    if (this.count === 0) return undefined;
    const top = --this.count;
    const lease = this.leases[top];
    const step = this.steps[top];
    const buffer = new IoBuffer(
      lease,
      lease.offset + step * this.size,
      size,
      (step << Flag.StepShift) | Flag.SlabLease,
    );
    if (!swap(this.chunks, lease.chunk + step, this.free, this.held)) return undefined;
    const counters = this.counters;
    counters[Counter.NetBytes] += this.size;
    counters[Counter.Served]++;
    return buffer;
  }

  /** The whole of an ordinary release. */
  endAt(lease: Lease, step: number): void {
    const chunk = lease.chunk + step;
    // These lines repeat `give`, since with a call here V8 may spend its inlining on the slow path.
    storeWord(this.chunks, chunk, this.free);
    const counters = this.counters;
    counters[Counter.NetBytes] -= this.size;
    counters[Counter.Frees]++;
    const isFlagged = loadInOrder(this.flagStates, this.shape.headOf(chunk)) === this.raised;
    const isSpare = (isFlagged && !this.wakeSignal.isAwaited()) || this.announce(chunk);
    if (isSpare) this.addSpare(lease, step);
  }

  end(lease: Lease): void {
    // The slab lease is the one to keep as a spare: a young object there would cost each later release a write barrier.
    const slabLease = lease.slabLease ?? lease;
    const step = lease.chunk - slabLease.chunk;
    // As a spare it will stand for this thread's own allocations.
    lease.allocatedBy = -1;
    if (lease.isPlain) {
      this.endAt(slabLease, step);
      return;
    }
    this.store.end(lease);
    lease.record = Absent.Record;
    if (this.chunks[lease.chunk] === this.free) this.addSpare(slabLease, step);
  }

  /** Frees a chunk that this thread holds alone. */
  give(chunk: number): void {
    storeWord(this.chunks, chunk, this.free);
    this.counters[Counter.NetBytes] -= this.size;
    this.counters[Counter.Frees]++;
    this.searchedAt = Searched.Never;
    this.announce(chunk);
  }

  /** Tells other threads of a free chunk. Returns whether this one should keep it as a spare. */
  private announce(chunk: number): boolean {
    return this.store.selfRepair.guard(this.announceIn, this.shape.headOf(chunk));
  }

  private readonly announceIn = (head: number): boolean => {
    const isSpare = loadInOrder(this.flagStates, head) === this.raised || this.raiseFlags(head, this.shape);
    if (!isSpare) this.searchedAt = Searched.Never;
    this.wakeSignal.fireIfAwaited();
    return isSpare;
  };
}
