import { inspect } from 'node:util';
import type { Worker } from 'node:worker_threads';
import { type CopySource, copyInto, lengthOf, NATIVE_ORDER } from '../buffer/copy-source.js';
import { IoBuffer } from '../buffer/io-buffer.js';
import { checkIsAllocator, defaultAllocator, registerAllocator } from '../buffer/origin.js';
import { elementBytesOf, type TypedArrayKind } from '../buffer/views.js';
import { checkCallback, checkChoice, checkOptions, checkSignal, checkSize, checkString } from '../checks.js';
import { formatBytes, outOfRange } from '../errors.js';
import { LEAK_DETECTIONS, type LeakDetection, MAX_NAME_LENGTH } from '../layout/ledger.js';
import { isShared } from '../memory/region.js';
import { warnOfIgnored, warnOfMisspeltOptions } from '../option-names.js';
import { type AllocatorHandle, allocatorHandle, openAllocatorHandle } from '../ownership/handles.js';
import { addStore } from '../ownership/registry.js';
import { Store } from '../ownership/store.js';
import { uncloneable } from '../runtime/uncloneable.js';
import { type Stats, statsOf } from '../stats/counting/stats.js';
import { leaksOf } from '../stats/reporting/leaks.js';
import { type Snapshot, snapshotOf } from '../stats/reporting/snapshot.js';
import type { Leak } from '../stats/sampling/tracker.js';
import { watchWorker } from '../threads/exits.js';
import { thisThread } from '../threads/lineage.js';
import { AllocatorCore, coreOf } from './core.js';
import { CustomStore } from './custom-store.js';
import { createEntryLedger } from './entry-store.js';
import { refusalOf, unlessFull } from './refusal.js';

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
  warnOfMisplaced(options, kind, ownOptions);
  checkName(name);
  return {
    leakDetection:
      leakDetection === undefined
        ? checkChoice('SLABPOOL_LEAKS', process.env.SLABPOOL_LEAKS || 'sampled', LEAK_DETECTIONS)
        : checkChoice('leakDetection', leakDetection, LEAK_DETECTIONS),
    name: name ?? `${kind}-${thisThread.threadId}-${++unnamed}`,
  };
}

/** Each of these would give an allocator that works, but not over the memory or within the quota that was meant. */
function warnOfMisplaced(options: object | undefined, kind: string, ownOptions: string[]): void {
  const { memory, upstream } = (options ?? {}) as { memory?: unknown; upstream?: object };
  if (coreOf(options as object) !== undefined)
    warnOfIgnored('an allocator in place of the options', options, '{ upstream }');
  if (coreOf(upstream as object) !== undefined && !ownOptions.includes('upstream'))
    warnOfIgnored(
      `upstream of a ${kind} allocator`,
      upstream,
      'given to a class that extends Allocator itself',
    );
  if (isShared(memory) && kind === 'simple')
    warnOfIgnored('memory of a simple allocator', memory, 'given to a CachedAllocator');
}

/**
 * Hands out buffers. To make an allocator of your own, extend this class with `obtain` and
 * `recycle`: zeroing, reference counts, sharing, recovery, waiting and statistics come with it.
 */
export abstract class Allocator {
  // A private name, so that no field of a subclass can collide with it.
  readonly #core: AllocatorCore;
  /** @internal With private fields alone, an allocator would clone silently to `{}`. */
  readonly _uncloneable = uncloneable();

  /** `upstream` is the allocator that `obtain` draws on, so that `allocateAsync` also waits for room there. */
  constructor(options?: AllocatorOptions & { upstream?: Allocator });
  /** @internal A built-in allocator brings a store of its own. */
  constructor(options: AllocatorOptions | undefined, store: Store);
  constructor(options?: AllocatorOptions, brought?: unknown) {
    // A subclass's constructor may pass on further arguments of its own.
    const store = brought instanceof Store ? brought : this.#customStore(options);
    this.#core = new AllocatorCore(this, Allocator.prototype, store, options?.onLeak);
    registerAllocator(this, store);
    if (store.hasMemory) addStore(store);
  }

  /** The allocator behind a handle from `share()`, as this thread sees it. */
  static attach(handle: AllocatorHandle): Allocator {
    return openAllocatorHandle(handle).owner as Allocator;
  }

  /** Returns at least `size` bytes, or `undefined` when full. Runs only on the constructing thread. */
  protected abstract obtain(size: number): Uint8Array | undefined;

  /** Takes back what `obtain` returned, exactly once. Runs only on the constructing thread. */
  protected abstract recycle(memory: Uint8Array): void;

  /** The name in errors, reports and metrics. */
  get name(): string {
    return this.#core.store.ledger.name;
  }

  /** A buffer of `size` zeros. */
  allocate(size: number): IoBuffer {
    return this.#core.allocate(checkSize('size', size), true, Allocator.prototype.allocate);
  }

  /** A buffer of `size` bytes, with whatever its memory held before. */
  allocateUnsafe(size: number): IoBuffer {
    return this.#core.allocate(checkSize('size', size), false, Allocator.prototype.allocateUnsafe);
  }

  /** Like `allocate`, but gives `undefined` when there is no room. */
  tryAllocate(size: number): IoBuffer | undefined {
    const entry = Allocator.prototype.tryAllocate;
    const request = { zeroed: true, mayBlock: true, skipsOverrides: this.tryAllocate !== entry, entry };
    return unlessFull(() => this.#core.tryAllocate(checkSize('size', size), request));
  }

  /** Like `allocate`, but waits for room. A thread's calls are served in order. */
  async allocateAsync(size: number, options?: { signal?: AbortSignal }): Promise<IoBuffer> {
    const entry = Allocator.prototype.allocateAsync;
    const request = { zeroed: true, skipsOverrides: this.allocateAsync !== entry, entry };
    return this.#core.allocateOrWait(
      checkSize('size', size),
      checkSignal(checkOptions(options).signal),
      request,
    );
  }

  /** A copy that is ready to read. Its byte order is the source's: for a typed array of wider elements, the machine's. */
  from(source: CopySource): IoBuffer;
  from(source: CopySource, extra?: unknown): IoBuffer {
    // Buffer.from takes an encoding or a range there.
    if (extra !== undefined)
      warnOfIgnored(
        'the second argument of from',
        extra,
        'left out: pass a view, or a Buffer in the encoding that you want',
      );
    const length = lengthOf('the source', source);
    return copyInto(this.#allocateFor('from', length, false), source, length);
  }

  /** A buffer of `length` zero elements in the machine's byte order, for `asTypedArray(Kind)` on any thread. */
  allocateArray(Kind: TypedArrayKind<unknown>, length: number): IoBuffer {
    const size = checkSize('the size of the array', elementBytesOf(Kind) * checkSize('length', length));
    const buffer = this.#allocateFor('allocateArray', size, true);
    buffer.order = NATIVE_ORDER;
    return buffer;
  }

  /** A handle for `Allocator.attach` on any thread. */
  share(): AllocatorHandle {
    const { store } = this.#core;
    if (!store.hasMemory) throw refusalOf(store, 0);
    return allocatorHandle(store);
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
    return this.#core.store.tickets.revokeAbandoned();
  }

  /** Whether the buffer's memory came from this allocator, on whichever thread. */
  owns(buffer: IoBuffer): boolean {
    return buffer instanceof IoBuffer && buffer.origin.allocator === this;
  }

  /** Dissolves empty slabs, and returns how many bytes that was. A cached allocator also purges its unused pages. */
  trim(): number {
    return this.#core.store.trim();
  }

  /** Fails waiting and later allocations, on every thread, with `ERR_DISPOSED`. Live buffers stay valid. */
  dispose(): void {
    this.#core.store.dispose();
  }

  /** Figures for all threads. */
  stats(): Stats {
    return statsOf(this.#core.store);
  }

  /** What is live now, largest group first. */
  leaks(): Leak[] {
    return leaksOf(this.#core.store, this.#core.tracker);
  }

  /** Stats, size classes, slabs, threads and leaks, as JSON-ready data. */
  snapshot(): Snapshot {
    return snapshotOf(this.#core.store, this.#core.tracker);
  }

  [Symbol.dispose](): void {
    this.dispose();
  }

  /** @internal */
  [inspect.custom](): string {
    const { liveBuffers, liveBytes, maxBytes } = this.stats();
    const bound = maxBytes > 0 ? ` of ${formatBytes(maxBytes)}` : '';
    return `${this.constructor.name} ${this.#core.store.label} { ${liveBuffers} buffers live, ${formatBytes(liveBytes)}${bound} }`;
  }

  /** A subclass that overrides the call that asked has seen this allocation already. */
  #allocateFor(call: 'from' | 'allocateArray', size: number, zeroed: boolean): IoBuffer {
    const own = Allocator.prototype[call];
    return this[call] === own
      ? this.#core.allocateAsSubclass(size, zeroed)
      : this.#core.allocate(size, zeroed, own);
  }

  #customStore(options: (AllocatorOptions & { upstream?: unknown }) | undefined): Store {
    const settings = checkedSettings(options, this.constructor.name || 'custom', ['upstream']);
    const given = options?.upstream;
    const upstream = coreOf(given as object)?.store;
    if (given !== undefined && upstream === undefined)
      warnOfIgnored('upstream', given, 'an Allocator of this copy of slabpool');
    return new CustomStore(createEntryLedger({ kind: 'custom', ...settings }), thisThread, {
      upstream,
      obtain: (size) => this.obtain(size),
      recycle: (memory) => this.recycle(memory as Uint8Array),
    });
  }
}

/** @internal The value of an `allocator` option. */
export function allocatorOrDefault(option: unknown): Allocator {
  return (option === undefined ? defaultAllocator() : checkIsAllocator(option)) as Allocator;
}
