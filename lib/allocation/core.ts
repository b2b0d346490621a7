import { IoBuffer } from '../buffer/io-buffer.js';
import { aborted, failure, warn } from '../errors.js';
import { Signal } from '../layout/ledger.js';
import { WakeSignal } from '../layout/wake-signal.js';
import { UNTRACKED } from '../ownership/lease-references.js';
import { type Store, storeOf } from '../ownership/store.js';
import { leaksOf } from '../stats/reporting/leaks.js';
import { type Leak, Tracker } from '../stats/sampling/tracker.js';
import { Counter } from '../threads/seat-table.js';
import { type Calls, type Override, Overrides } from './overrides.js';
import { describeStall, refusalOf, unlessFull } from './refusal.js';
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
    `a ${kind}'s allocator must be a CachedAllocator, and ${store.label} is not. Pass one as { allocator }.`,
  );
}

/** How a buffer is asked for. */
export interface Request {
  readonly zeroed: boolean;
  /** Whether it may first let other threads finish with memory that is neither free nor in use. */
  readonly mayBlock?: boolean;
  /** Set if a subclass overrides the call that asks, and so has seen this allocation already. */
  readonly skipsOverrides?: boolean;
  /** What the user called. A leak's stack starts below it. */
  readonly entry?: CallableFunction;
}

/** The library's own buffers are filled at once, so they need no zeros. */
const FOR_LIBRARY: Request = { zeroed: false };

/** Makes buffers of a store's chunks, with tracking and waiting, and by way of a subclass's overrides. */
export class AllocatorCore {
  readonly tracker: Tracker;
  /** A strategy's fast path, if it has one. It leaves bad sizes, tracking and all else to the general path. */
  takeSpare: (size: number) => IoBuffer | undefined = () => undefined;
  /** Is called once for each allocation that is tracked, before it is made. `checkFailures` throws from it. */
  onTracked: ((size: number) => void) | undefined = undefined;
  readonly overrides: Overrides<IoBuffer>;
  private readonly waiters: WaitQueue;
  private hasWarnedOfStall = false;

  constructor(
    allocator: Calls<IoBuffer>,
    builtIn: Calls<IoBuffer>,
    readonly store: Store,
    onLeak: ((leak: Leak) => void) | undefined,
  ) {
    const signals = [store.wakeSignal];
    // Each queue needs objects of its own.
    for (let { upstream } = store; upstream !== undefined; upstream = upstream.upstream)
      signals.push(new WakeSignal(upstream.signals, Signal.Wake));
    this.overrides = new Overrides(allocator, builtIn, store);
    this.tracker = new Tracker(store, onLeak);
    this.waiters = new WaitQueue(signals, (waiters) => this.warnOfStall(waiters));
    cores.set(allocator, this);
  }

  /** The library's own `allocate` and `allocateUnsafe`, where an override's `super` call ends up. */
  allocate(size: number, zeroed: boolean, entry: CallableFunction): IoBuffer {
    const isInEarnest = !Overrides.isTrying;
    // Sampling comes first, since formatting a stack can run users' code, which may throw.
    const buffer = this.take(size, zeroed, this.sample(size, entry), isInEarnest);
    if (buffer !== undefined) return buffer;
    throw this.overrides.noteRefusal(refusalOf(this.store, size, isInEarnest), size);
  }

  /** A buffer, or nothing if there is no room now. */
  tryAllocate(size: number, request = FOR_LIBRARY): IoBuffer | undefined {
    const { store } = this;
    const { zeroed, mayBlock, skipsOverrides, entry = this.tryAllocate } = request;
    if (store.isDisposed || !store.allocatesHere) throw refusalOf(store, size);
    const override = skipsOverrides ? undefined : this.overrides.find(zeroed);
    const spare = override === undefined && !zeroed ? this.takeSpare(size) : undefined;
    if (spare !== undefined) return spare;
    const site = this.sample(size, entry);
    return mayBlock && override === undefined
      ? this.take(size, zeroed, site, !Overrides.isTrying)
      : this.attempt(size, zeroed, site, override);
  }

  /** A buffer for the library's own use, unless there is no room or other calls are waiting for it. */
  allocateIfRoom(size: number): IoBuffer | undefined {
    return this.waiters.isEmpty || this.store.isDisposed ? this.tryAllocate(size) : undefined;
  }

  /** A buffer that takes another's place, so neither a subclass nor the tracker sees it. */
  allocateReplacement(size: number): IoBuffer | undefined {
    return this.take(size, false, UNTRACKED, false);
  }

  /** Like `allocate`, but by way of whichever of its two calls a subclass overrides. */
  allocateAsSubclass(size: number, zeroed: boolean): IoBuffer {
    const override = this.overrides.find(zeroed);
    return override === undefined
      ? this.overrides.callBuiltIn(size, zeroed)
      : this.callOverride(override, size, this.sample(size, this.allocateAsSubclass));
  }

  allocateOrWait(
    size: number,
    signal: AbortSignal | undefined,
    request = FOR_LIBRARY,
  ): IoBuffer | Promise<IoBuffer> {
    const { store, waiters, overrides } = this;
    const { zeroed, skipsOverrides, entry = this.allocateOrWait } = request;
    // The stack is taken now, while the caller is still on it.
    const site = this.sample(size, entry);
    if (signal?.aborted) throw aborted(signal);
    const override = skipsOverrides ? undefined : overrides.find(zeroed);
    const attempt = (): IoBuffer | undefined => {
      const buffer = this.attempt(size, zeroed, site, override, (refusal) => overrides.mayEnd(refusal));
      // An override, or a custom allocator's `obtain`, may have aborted the call.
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

  /** Tries once, with no blocking. `isPassing` is as for `unlessFull`. */
  private attempt(
    size: number,
    zeroed: boolean,
    site: number,
    override: Override | undefined,
    isPassing?: (refusal: Error) => boolean,
  ): IoBuffer | undefined {
    const { isTrying } = Overrides;
    Overrides.isTrying = true;
    try {
      if (override === undefined) return this.take(size, zeroed, site, false);
      return unlessFull(() => this.callOverride(override, size, site), isPassing);
    } finally {
      Overrides.isTrying = isTrying;
    }
  }

  /** The buffer gets the site of the call that asked, which is no longer on the stack after a wait. */
  private callOverride(override: Override, size: number, site: number): IoBuffer {
    const buffer = this.overrides.call(override, size);
    if (
      site !== UNTRACKED &&
      storeOf(buffer._lease) === this.store &&
      buffer._isSoleOwner() &&
      !buffer._lease.references
    )
      this.tracker.track(buffer._lease, site);
    return buffer;
  }

  private sample(size: number, entry: CallableFunction): number {
    if (this.overrides.isRunning) return UNTRACKED;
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
      return new IoBuffer(lease, lease.offset, size, 0);
    });
  }

  private warnOfStall(waiters: number): void {
    if (this.hasWarnedOfStall) return;
    this.hasWarnedOfStall = true;
    warn('SLABPOOL_STALLED', describeStall(this.store, waiters, leaksOf(this.store, this.tracker)));
  }
}
