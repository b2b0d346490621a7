import { IoBuffer } from '../buffer/io-buffer.js';
import { aborted, failure, warn } from '../errors.js';
import { UNTRACKED } from '../ownership/lease-references.js';
import type { Store } from '../ownership/store.js';
import { leaksOf } from '../stats/leaks.js';
import { type Leak, Tracker } from '../stats/tracker.js';
import { Counter } from '../threads/seat-table.js';
import { describeStall, refusalOf } from './refusal.js';
import { WaitQueue } from './wait-queue.js';

const cores = new WeakMap<object, AllocatorCore>();

/** The library's one way into an allocator. A member would show on users' subclasses, and could collide with theirs. */
export function coreOf(allocator: object): AllocatorCore {
  return cores.get(allocator) as AllocatorCore;
}

/** The store of an allocator that is to serve a channel or a cache. */
export function poolOf(allocator: object, kind: string): Store {
  const { store } = coreOf(allocator);
  if (store.pool !== undefined) return store;
  throw failure(
    'ERR_OUT_OF_RANGE',
    `a ${kind}'s allocator must be a CachedAllocator, and ${store.label} is not.`,
  );
}

/** Makes buffers of a store's chunks, with tracking and waiting. `entry` is the function that the user called. */
export class AllocatorCore {
  readonly tracker: Tracker;
  /** A strategy's fast path, if it has one. It leaves bad sizes, tracking and all else to the general path. */
  takeSpare: (size: number) => IoBuffer | undefined = () => undefined;
  /** Is called once for each allocation that is tracked, before it is made. `checkFailures` throws from it. */
  onTracked: ((size: number) => void) | undefined = undefined;
  private readonly waiters: WaitQueue;
  private hasWarnedOfStall = false;

  constructor(
    allocator: object,
    readonly store: Store,
    onLeak: ((leak: Leak) => void) | undefined,
  ) {
    this.tracker = new Tracker(store, onLeak);
    this.waiters = new WaitQueue(store.wakeSignal, (waiters) => this.warnOfStall(waiters));
    cores.set(allocator, this);
  }

  allocate(size: number, zeroed: boolean, entry: CallableFunction): IoBuffer {
    // Sampling comes first, since formatting a stack can run users' code, which may throw.
    const buffer = this.take(size, zeroed, this.sample(size, entry), true);
    if (buffer === undefined) throw refusalOf(this.store, size);
    return buffer;
  }

  /** An unzeroed buffer, or nothing if there is no room now. */
  attempt(size: number): IoBuffer | undefined {
    const { store } = this;
    if (store.isDisposed || !store.allocatesHere) throw refusalOf(store, size);
    return this.takeSpare(size) ?? this.take(size, false, this.sample(size, this.attempt), false);
  }

  /** Like `attempt`, but it leaves the room to any calls that are waiting for it. */
  allocateIfRoom(size: number): IoBuffer | undefined {
    return this.waiters.isEmpty || this.store.isDisposed ? this.attempt(size) : undefined;
  }

  allocateOrWait(
    size: number,
    zeroed: boolean,
    signal: AbortSignal | undefined,
    entry: CallableFunction = this.allocateOrWait,
  ): IoBuffer | Promise<IoBuffer> {
    const { store, waiters } = this;
    // The stack is taken now, while the caller is still on it.
    const site = this.sample(size, entry);
    if (signal?.aborted) throw aborted(signal);
    const attempt = (): IoBuffer | undefined => {
      const buffer = this.take(size, zeroed, site, false);
      // A custom allocator's `obtain` may have aborted the call.
      if (signal?.aborted) {
        buffer?.release();
        throw aborted(signal);
      }
      if (buffer !== undefined || (!store.isDisposed && store.isWorthWaiting(size))) return buffer;
      throw refusalOf(store, size);
    };
    // Behind other waiters, only a call that is sure to fail is tried at once.
    const buffer = waiters.isEmpty || store.isDisposed || store.exceeds(size) ? attempt() : undefined;
    if (buffer !== undefined) return buffer;
    store.threads.counters[Counter.Waits]++;
    return waiters.wait(attempt, signal);
  }

  private sample(size: number, entry: CallableFunction): number {
    const site = this.tracker.sample(size, entry);
    if (site !== UNTRACKED) this.onTracked?.(size);
    return site;
  }

  private take(size: number, zeroed: boolean, site: number, mayBlock: boolean): IoBuffer | undefined {
    const { store } = this;
    store.selfRepair.runIfNeeded();
    if (store.isDisposed) return undefined;
    return store.selfRepair.guard(() => {
      const lease = store.take(size, zeroed, mayBlock);
      if (lease === undefined) return undefined;
      store.selfRepair.inHand = lease;
      if (site !== UNTRACKED) this.tracker.track(lease, site);
      store.threads.counters[Counter.Allocations]++;
      return new IoBuffer(lease, lease.offset, size, 0);
    });
  }

  private warnOfStall(waiters: number): void {
    if (this.hasWarnedOfStall) return;
    this.hasWarnedOfStall = true;
    warn('SLABPOOL_STALLED', describeStall(this.store, waiters, leaksOf(this.store, this.tracker)));
  }
}
