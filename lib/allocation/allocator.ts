import { inspect } from 'node:util';
import type { Worker } from 'node:worker_threads';
import { IoBuffer } from '../buffer/io-buffer.js';
import { checkCallback, checkChoice, checkOptions, checkSignal, checkSize, checkString } from '../checks.js';
import { aborted, formatBytes, outOfRange, warn } from '../errors.js';
import { LEAK_DETECTIONS, type LeakDetection, MAX_NAME_LENGTH } from '../layout/ledger.js';
import { warnOfMisspeltOptions } from '../option-names.js';
import { type AllocatorHandle, allocatorHandle, openAllocatorHandle } from '../ownership/handles.js';
import { UNTRACKED } from '../ownership/lease-references.js';
import { addStore } from '../ownership/registry.js';
import { Store, uncloneable } from '../ownership/store.js';
import { leaksOf } from '../stats/leaks.js';
import { type Snapshot, snapshotOf } from '../stats/snapshot.js';
import { type Stats, statsOf } from '../stats/stats.js';
import { type Leak, Tracker } from '../stats/tracker.js';
import { watchWorker } from '../threads/exits.js';
import { thisThread } from '../threads/lineage.js';
import { Counter } from '../threads/seat-table.js';
import { CustomStore } from './custom-store.js';
import { createEntryLedger } from './entry-store.js';
import { describeStall, refusalOf } from './refusal.js';
import { WaitQueue } from './wait-queue.js';

/** Options of every allocator. */
export interface AllocatorOptions {
  /** Shown in errors, reports and metrics. At most 1,024 characters. */
  name?: string;
  /** The default is the environment variable `SLABPOOL_LEAKS`, or else `'sampled'`. */
  leakDetection?: LeakDetection;
  /** Called for each tracked buffer that is collected unreleased on this thread. Other threads warn. */
  onLeak?: (leak: Leak) => void;
}

let unnamed = 0;

/** @internal */
export function checkName(name: string | undefined): void {
  if (name === undefined || checkString('name', name).length <= MAX_NAME_LENGTH) return;
  throw outOfRange('name', `at most ${MAX_NAME_LENGTH} characters`, name);
}

/** @internal */
export function checkedSettings(
  options: AllocatorOptions | undefined,
  kind: string,
  ownOptions: string[] = [],
): { name: string; leakDetection: LeakDetection } {
  const { name, leakDetection, onLeak } = checkOptions(options);
  checkCallback('onLeak', onLeak);
  warnOfMisspeltOptions(`a ${kind} allocator`, options, ['name', 'leakDetection', 'onLeak', ...ownOptions]);
  checkName(name);
  return {
    leakDetection:
      leakDetection === undefined
        ? checkChoice('SLABPOOL_LEAKS', process.env.SLABPOOL_LEAKS || 'sampled', LEAK_DETECTIONS)
        : checkChoice('leakDetection', leakDetection, LEAK_DETECTIONS),
    name: name ?? `${kind}-${thisThread.threadId}-${++unnamed}`,
  };
}

/**
 * Hands out buffers. To make an allocator of your own, extend this class with `obtain` and
 * `recycle`: zeroing, reference counts, sharing, recovery, waiting and statistics come with it.
 */
export abstract class Allocator {
  // Private names, so that no field of a subclass can collide with them.
  readonly #store: Store;
  readonly #counters: Float64Array;
  readonly #tracker: Tracker;
  readonly #waiters: WaitQueue;
  #hasWarnedOfStall = false;
  /** @internal With private fields alone, an allocator would clone silently to `{}`. */
  readonly _uncloneable = uncloneable();

  constructor(options?: AllocatorOptions);
  /** @internal A built-in allocator brings a store of its own. */
  constructor(options: AllocatorOptions | undefined, store: Store);
  constructor(options?: AllocatorOptions, brought?: unknown) {
    // A subclass's constructor may pass on further arguments of its own.
    const store = brought instanceof Store ? brought : this.#customStore(options);
    this.#store = store;
    this.#counters = store.threads.counters;
    this.#tracker = new Tracker(store, options?.onLeak);
    this.#waiters = new WaitQueue(store.wakeSignal, (waiters) => this.#warnOfStall(waiters));
    store.allocator = this;
    addStore(store);
  }

  /** The allocator behind a handle from `share()`, as this thread sees it. */
  static attach(handle: AllocatorHandle): Allocator {
    return openAllocatorHandle(handle).allocator;
  }

  /** @internal Unlike `instanceof`, this is false for a proxy or a look-alike. */
  static _isOne(value: unknown): value is Allocator {
    return typeof value === 'object' && value !== null && #store in value;
  }

  /** @internal */
  static _storeOf(allocator: Allocator): Store {
    return allocator.#store;
  }

  /** @internal */
  static _trackerOf(allocator: Allocator): Tracker {
    return allocator.#tracker;
  }

  /** @internal Like `allocateUnsafe`, but gives nothing if there is no room now, or others are waiting for it. */
  static _tryAllocate(allocator: Allocator, size: number): IoBuffer | undefined {
    const store = allocator.#store;
    if (store.isDisposed || !store.allocatesHere) throw refusalOf(store, size);
    if (!allocator.#waiters.isEmpty) return undefined;
    return (
      allocator._allocateSpare(size) ??
      allocator.#take(size, false, allocator.#tracker.sample(size, Allocator._tryAllocate), false)
    );
  }

  /** @internal Like `allocateAsync`, without the zeroing. */
  static async _allocateUnsafeAsync(
    allocator: Allocator,
    size: number,
    signal?: AbortSignal,
  ): Promise<IoBuffer> {
    return allocator.#wait(size, false, signal, Allocator._allocateUnsafeAsync);
  }

  /** Returns at least `size` bytes, or `undefined` when full. Runs only on the constructing thread. */
  protected abstract obtain(size: number): Uint8Array | undefined;

  /** Takes back what `obtain` returned, exactly once. Runs only on the constructing thread. */
  protected abstract recycle(memory: Uint8Array): void;

  /** The name in errors, reports and metrics. */
  get name(): string {
    return this.#store.ledger.name;
  }

  /** A buffer of `size` zeros. */
  allocate(size: number): IoBuffer {
    return this.#allocate(checkSize('size', size), true, Allocator.prototype.allocate);
  }

  /** A buffer of `size` bytes, with whatever its memory held before. */
  allocateUnsafe(size: number): IoBuffer {
    return this.#allocate(checkSize('size', size), false, Allocator.prototype.allocateUnsafe);
  }

  /** Like `allocate`, but waits for room. A thread's calls are served in order. */
  async allocateAsync(size: number, options?: { signal?: AbortSignal }): Promise<IoBuffer> {
    return this.#wait(
      checkSize('size', size),
      true,
      checkSignal(checkOptions(options).signal),
      Allocator.prototype.allocateAsync,
    );
  }

  /** A handle for `Allocator.attach` on any thread. */
  share(): AllocatorHandle {
    return allocatorHandle(this.#store);
  }

  /** Recovers what `worker` holds when it exits. Needed only for workers started before slabpool was loaded. */
  watch(worker: Worker): void {
    if (typeof worker?.threadId !== 'number' || typeof worker.prependOnceListener !== 'function') {
      throw outOfRange('worker', 'a Worker of node:worker_threads', worker);
    }
    watchWorker(worker);
  }

  /** Cancels every unreceived handle, sent or not, of threads that have exited. Returns how many. */
  revokeAbandoned(): number {
    return this.#store.revokeAbandoned();
  }

  /** Whether the buffer's memory came from this allocator, on whichever thread. */
  owns(buffer: IoBuffer): boolean {
    return buffer instanceof IoBuffer && buffer.origin.allocator === this;
  }

  /** Dissolves empty slabs, and returns how many bytes that was. A cached allocator also purges its unused pages. */
  trim(): number {
    return this.#store.trim();
  }

  /** Fails waiting and later allocations, on every thread, with `ERR_DISPOSED`. Live buffers stay valid. */
  dispose(): void {
    this.#store.dispose();
  }

  /** Figures for all threads. */
  stats(): Stats {
    return statsOf(this.#store);
  }

  /** What is live now, largest group first. */
  leaks(): Leak[] {
    return leaksOf(this.#store, this.#tracker);
  }

  /** Stats, size classes, slabs, threads and leaks, as JSON-ready data. */
  snapshot(): Snapshot {
    return snapshotOf(this.#store, this.#tracker);
  }

  [Symbol.dispose](): void {
    this.dispose();
  }

  /** @internal A strategy's fast path, if it has one. It leaves bad sizes, tracking and all else to the general path. */
  _allocateSpare(_size: number): IoBuffer | undefined {
    return undefined;
  }

  /** @internal */
  [inspect.custom](): string {
    const { liveBuffers, liveBytes, maxBytes } = this.stats();
    const bound = maxBytes > 0 ? ` of ${formatBytes(maxBytes)}` : '';
    return `${this.constructor.name} ${this.#store.label} { ${liveBuffers} buffers live, ${formatBytes(liveBytes)}${bound} }`;
  }

  #allocate(size: number, zeroed: boolean, entry: CallableFunction): IoBuffer {
    // First, since formatting a stack can run users' code, which may throw.
    const buffer = this.#take(size, zeroed, this.#tracker.sample(size, entry), true);
    if (buffer === undefined) throw refusalOf(this.#store, size);
    return buffer;
  }

  #wait(
    size: number,
    zeroed: boolean,
    signal: AbortSignal | undefined,
    entry: CallableFunction,
  ): IoBuffer | Promise<IoBuffer> {
    const store = this.#store;
    // Now, while the caller is still on the stack.
    const site = this.#tracker.sample(size, entry);
    if (signal?.aborted) throw aborted(signal);
    const attempt = (): IoBuffer | undefined => {
      const buffer = this.#take(size, zeroed, site, false);
      // A custom allocator's `obtain` may have aborted it.
      if (signal?.aborted) {
        buffer?.release();
        throw aborted(signal);
      }
      if (buffer !== undefined || (!store.isDisposed && store.isWorthWaiting(size))) return buffer;
      throw refusalOf(store, size);
    };
    // Behind other waiters, try only what is sure to fail.
    const buffer = this.#waiters.isEmpty || store.isDisposed || store.exceeds(size) ? attempt() : undefined;
    if (buffer !== undefined) return buffer;
    this.#counters[Counter.Waits]++;
    return this.#waiters.wait(attempt, signal);
  }

  #take(size: number, zeroed: boolean, site: number, mayBlock: boolean): IoBuffer | undefined {
    const { selfRepair, isDisposed } = this.#store;
    selfRepair.runIfNeeded();
    const lease = isDisposed ? undefined : this.#store.take(size, zeroed, mayBlock);
    if (lease === undefined) return undefined;
    try {
      if (site !== UNTRACKED) this.#tracker.track(lease, site);
      this.#counters[Counter.Allocations]++;
      return new IoBuffer(lease, lease.offset, size, 0);
    } catch (error) {
      selfRepair.unowned[selfRepair.unowned.length] = lease;
      selfRepair.isNeeded = true;
      selfRepair.schedule();
      throw error;
    }
  }

  #warnOfStall(waiters: number): void {
    if (this.#hasWarnedOfStall) return;
    this.#hasWarnedOfStall = true;
    warn('SLABPOOL_STALLED', describeStall(this.#store, waiters, this.leaks()));
  }

  #customStore(options: AllocatorOptions | undefined): Store {
    const settings = checkedSettings(options, this.constructor.name || 'custom');
    return new CustomStore(createEntryLedger({ kind: 'custom', ...settings }), thisThread, {
      obtain: (size) => this.obtain(size),
      recycle: (memory) => this.recycle(memory as Uint8Array),
    });
  }
}
