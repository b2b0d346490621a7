import { type AllocatorOptions, checkedSettings } from '../../lib/allocation/allocator.js';
import { BuiltInAllocator } from '../../lib/allocation/built-in.js';
import { coreOf } from '../../lib/allocation/core.js';
import type { IoBuffer } from '../../lib/buffer/io-buffer.js';
import { checkDuration, checkInteger, checkOptions } from '../../lib/checks.js';
import { Ledger, type LedgerSpec, Signal } from '../../lib/layout/ledger.js';
import { zero } from '../../lib/memory/bulk.js';
import { isShared } from '../../lib/memory/region.js';
import { reserveShared } from '../../lib/memory/shared.js';
import { isView } from '../../lib/memory/views.js';
import { warnOfIgnored } from '../../lib/option-names.js';
import type { Tracker } from '../../lib/stats/sampling/tracker.js';
import { thisThread } from '../../lib/threads/lineage.js';
import { broughtOf } from './pool/brought.js';
import { Geometry, MAX_POOL_BYTES, MIN_POOL_BYTES } from './pool/geometry.js';
import { poolPlan } from './pool/layout.js';
import { sizeClassOf } from './pool/size-classes.js';
import { canPurge } from './purge/requests.js';
import { SlabStore } from './slab-store.js';
import { planWithShadow } from './stale/layout.js';

/** Options of `CachedAllocator`. */
export interface CachedAllocatorOptions extends AllocatorOptions {
  /** The size of the pool: 64 bytes to 64 GiB, and 1 GiB by default. It is reserved, not touched. */
  maxBytes?: number;
  /** Pages that have been unused this long go back to the system: 5,000 by default, or `Infinity` for never. */
  purgeAfterMs?: number;
  /** Shared memory of your own to be the pool, or a part of it. Its length gives `maxBytes`, and it is never purged. */
  memory?: SharedArrayBuffer | Uint8Array;
}

/** Carves size-classed slabs out of one stretch of shared memory, and reuses them. Works on every thread. */
export class CachedAllocator extends BuiltInAllocator {
  /** Whether this process can give pages back to the system. It needs Linux, and the optional package koffi. */
  static get canPurge(): boolean {
    return canPurge();
  }

  readonly #store: SlabStore;
  readonly #tracker: Tracker;

  constructor(options?: CachedAllocatorOptions);
  /** @internal */
  constructor(options: undefined, attached: SlabStore);
  constructor(options?: CachedAllocatorOptions, attached?: unknown) {
    const store = attached instanceof SlabStore ? attached : createStore(options);
    super(options, store);
    this.#store = store;
    const core = coreOf(this);
    core.overrides.builtIn = CachedAllocator.prototype;
    core.takeSpare = (size) => this.#takeSpare(size);
    this.#tracker = core.tracker;
  }

  // These two overrides do what the base class does. Here V8 sees one kind of store, and can inline all of it.

  override allocate(size: number): IoBuffer {
    const { selfRepair } = this.#store;
    const spare = selfRepair.guard(() => {
      const buffer = this.#takeSpare(size);
      selfRepair.inHand = buffer;
      if (buffer !== undefined) zero(buffer._lease.region, buffer._base, buffer._capacity);
      return buffer;
    });
    return spare ?? super.allocate(size);
  }

  override allocateUnsafe(size: number): IoBuffer {
    return this.#takeSpare(size) ?? super.allocateUnsafe(size);
  }

  /** Dissolves empty slabs, and returns how many bytes that was. Unused pages go back to the system. */
  override trim(): number {
    const dissolved = super.trim();
    this.#store.purging.trim();
    return dissolved;
  }

  #takeSpare(size: number): IoBuffer | undefined {
    if (typeof size !== 'number' || (size & 0x7fffffff) !== size) return undefined;
    const { bins, signals } = this.#store;
    const bin = bins[sizeClassOf(size)];
    if (bin === undefined || bin.spares === 0 || signals[Signal.Disposed] !== 0) return undefined;
    return this.#tracker.passesOver(size) ? bin.allocate(size | 0) : undefined;
  }
}

/** @internal */
export function createSlabLedger(
  spec: Pick<LedgerSpec, 'name' | 'leakDetection' | 'maxBytes' | 'purgeAfterMs' | 'broughtAt'>,
): Ledger {
  const geometry = new Geometry(spec.maxBytes);
  const extraPlan = spec.leakDetection === 'all' ? planWithShadow(geometry) : poolPlan(geometry.pages);
  return Ledger.create({ ...spec, kind: 'cached', chunks: geometry.chunks, extraPlan });
}

function createStore(options: CachedAllocatorOptions | undefined): SlabStore {
  const { maxBytes, purgeAfterMs = 5000, memory } = checkOptions(options);
  if (isShared(options) || isView(options))
    warnOfIgnored("a CachedAllocator's argument", options, 'options, such as { memory }');
  const bound =
    maxBytes === undefined ? undefined : checkInteger('maxBytes', maxBytes, MIN_POOL_BYTES, MAX_POOL_BYTES);
  checkDuration('purgeAfterMs', purgeAfterMs);
  const brought = broughtOf(memory);
  const ledger = createSlabLedger({
    ...(brought === undefined
      ? { maxBytes: bound ?? 2 ** 30, purgeAfterMs }
      : { maxBytes: Math.min(brought.length, bound ?? MAX_POOL_BYTES), broughtAt: brought.start }),
    ...checkedSettings(options, 'cached', ['maxBytes', 'purgeAfterMs', 'memory']),
  });
  return new SlabStore(ledger, thisThread, brought?.memory ?? reserveShared(ledger.maxBytes));
}
