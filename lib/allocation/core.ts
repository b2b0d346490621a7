import { checkAllocated } from '../buffer/allocated.js';
import { IoBuffer } from '../buffer/io-buffer.js';
import { aborted, failure, hasCode, warn } from '../errors.js';
import { Signal } from '../layout/ledger.js';
import { WakeSignal } from '../layout/wake-signal.js';
import { UNTRACKED } from '../ownership/lease-references.js';
import { type Store, storeOf } from '../ownership/store.js';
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
    `a ${kind}'s allocator must be a CachedAllocator, and ${store.label} is not. Pass one as { allocator }.`,
  );
}

/** The calls that a subclass may override. */
export interface Calls {
  allocate(size: number): IoBuffer;
  allocateUnsafe(size: number): IoBuffer;
}

/** What a user called, which a leak's stack starts below. */
type Entry = CallableFunction;

/** Set while an allocation is only being tried. Whatever that allocates from neither blocks nor counts a refusal. */
let isTrying = false;

/** The library's own refusals, as against those that an override makes up. */
const refusals = new WeakSet<object>();
const NONE = -1;

/** Makes buffers of a store's chunks, with tracking and waiting, and by way of a subclass's overrides. */
export class AllocatorCore {
  readonly tracker: Tracker;
  /** A strategy's fast path, if it has one. It leaves bad sizes, tracking and all else to the general path. */
  takeSpare: (size: number) => IoBuffer | undefined = () => undefined;
  /** Is called once for each allocation that is tracked, before it is made. `checkFailures` throws from it. */
  onTracked: ((size: number) => void) | undefined = undefined;
  private readonly waiters: WaitQueue;
  private isInOverride = false;
  /** What an override last asked of `super` in vain, which may be more than was asked of it. */
  private refusedSize = NONE;
  private hasWarnedOfStall = false;

  /** `builtIn` has the library's own calls, to tell an override by. */
  constructor(
    private readonly allocator: Calls,
    public builtIn: Calls,
    readonly store: Store,
    onLeak: ((leak: Leak) => void) | undefined,
  ) {
    const signals = [store.wakeSignal];
    // Each queue needs objects of its own.
    for (let { upstream } = store; upstream !== undefined; upstream = upstream.upstream)
      signals.push(new WakeSignal(upstream.signals, Signal.Wake));
    this.tracker = new Tracker(store, onLeak);
    this.waiters = new WaitQueue(signals, (waiters) => this.warnOfStall(waiters));
    cores.set(allocator, this);
  }

  /** The library's own `allocate` and `allocateUnsafe`, where an override's `super` call ends up. */
  allocate(size: number, zeroed: boolean, entry: Entry): IoBuffer {
    // Sampling comes first, since formatting a stack can run users' code, which may throw.
    const buffer = this.take(size, zeroed, this.sample(size, entry), !isTrying);
    if (buffer !== undefined) return buffer;
    const refusal = refusalOf(this.store, size, !isTrying);
    this.refusedSize = size;
    refusals.add(refusal);
    throw refusal;
  }

  /** A buffer, or nothing if there is no room now. With `isDirect`, a subclass's overrides are passed by. */
  tryAllocate(
    size: number,
    zeroed: boolean,
    mayBlock: boolean,
    isDirect = false,
    entry: Entry = this.tryAllocate,
  ): IoBuffer | undefined {
    const { store } = this;
    if (store.isDisposed || !store.allocatesHere) throw refusalOf(store, size);
    const override = isDirect ? undefined : this.overrideFor(zeroed);
    const spare = override === undefined && !zeroed ? this.takeSpare(size) : undefined;
    if (spare !== undefined) return spare;
    const site = this.sample(size, entry);
    return mayBlock && override === undefined
      ? this.take(size, zeroed, site, !isTrying)
      : this.attempt(size, zeroed, site, override);
  }

  /** An unzeroed buffer for the library's own use, unless there is no room or other calls are waiting for it. */
  allocateIfRoom(size: number): IoBuffer | undefined {
    return this.waiters.isEmpty || this.store.isDisposed ? this.tryAllocate(size, false, false) : undefined;
  }

  /** Like `allocate`, but by way of whichever of its two calls a subclass overrides. */
  allocateAsSubclass(size: number, zeroed: boolean): IoBuffer {
    const override = this.overrideFor(zeroed);
    return override === undefined
      ? this.builtIn[zeroed ? 'allocate' : 'allocateUnsafe'].call(this.allocator, size)
      : this.call(override, size, this.sample(size, this.allocateAsSubclass));
  }

  allocateOrWait(
    size: number,
    zeroed: boolean,
    signal: AbortSignal | undefined,
    isDirect = false,
    entry: Entry = this.allocateOrWait,
  ): IoBuffer | Promise<IoBuffer> {
    const { store, waiters } = this;
    // The stack is taken now, while the caller is still on it.
    const site = this.sample(size, entry);
    if (signal?.aborted) throw aborted(signal);
    const override = isDirect ? undefined : this.overrideFor(zeroed);
    const attempt = (): IoBuffer | undefined => {
      const buffer = this.attempt(size, zeroed, site, override, true);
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

  /** The override that can serve the request, if there is one. The library's calls inside an override go direct. */
  private overrideFor(zeroed: boolean): keyof Calls | undefined {
    const { allocator, builtIn } = this;
    if (this.isInOverride) return undefined;
    if (!zeroed && allocator.allocateUnsafe !== builtIn.allocateUnsafe) return 'allocateUnsafe';
    return allocator.allocate === builtIn.allocate ? undefined : 'allocate';
  }

  /** With `willWait`, a refusal that no wait could get past is thrown. */
  private attempt(
    size: number,
    zeroed: boolean,
    site: number,
    override: keyof Calls | undefined,
    willWait = false,
  ): IoBuffer | undefined {
    const wasTrying = isTrying;
    isTrying = true;
    this.refusedSize = NONE;
    try {
      return override === undefined ? this.take(size, zeroed, site, false) : this.call(override, size, site);
    } catch (error) {
      if (override === undefined || !hasCode(error, 'ERR_POOL_EXHAUSTED')) throw error;
      if (willWait && !this.mayEnd(error as Error)) throw error;
      return undefined;
    } finally {
      isTrying = wasTrying;
    }
  }

  /** Whether a release that wakes this allocator's waiters could end an override's refusal. Another pool's would not wake them. */
  private mayEnd(refusal: Error): boolean {
    if (this.refusedSize !== NONE) return this.store.isWorthWaiting(this.refusedSize);
    return !refusals.has(refusal) || this.store.upstream !== undefined;
  }

  /** The buffer gets the site of the call that asked, which is no longer on the stack after a wait. */
  private call(override: keyof Calls, size: number, site: number): IoBuffer {
    this.isInOverride = true;
    try {
      const buffer = checkAllocated(this.allocator[override](size), size);
      if (
        site !== UNTRACKED &&
        storeOf(buffer._lease) === this.store &&
        buffer._isSoleOwner() &&
        !buffer._lease.references
      )
        this.tracker.track(buffer._lease, site);
      return buffer;
    } finally {
      this.isInOverride = false;
    }
  }

  private sample(size: number, entry: Entry): number {
    if (this.isInOverride) return UNTRACKED;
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
