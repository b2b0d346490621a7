import { isUint8Array } from 'node:util/types';
import { isMainThread } from 'node:worker_threads';
import { MAX_SIZE } from '../checks.js';
import { describe, failure, formatBytes, hasCode, messageOf, warnOfCallback } from '../errors.js';
import { loadInOrder, storeWord } from '../layout/atomics.js';
import type { Ledger } from '../layout/ledger.js';
import { Chunk } from '../layout/words.js';
import { fill, zero } from '../memory/bulk.js';
import type { Region } from '../memory/region.js';
import { checkCloneable } from '../memory/shared.js';
import { Absent, Lease } from '../ownership/lease.js';
import { RELEASED_BYTE, type Store } from '../ownership/store.js';
import { nextTurn } from '../runtime/time.js';
import { Counter, type Identity } from '../threads/seat-table.js';
import { CustomRegions } from './custom-regions.js';
import { ENTRY_PLAN, EntryStore } from './entry-store.js';
import { ReturnedFlags } from './returned-flags.js';

/** A custom allocator's two methods. */
export interface Supplier {
  obtain(size: number): unknown;
  recycle(memory: unknown): void;
  /** The store of the allocator that `obtain` draws on. */
  readonly upstream?: Store;
}

interface Obtained {
  memory: Uint8Array;
  /** `offset` and `size` give the part that was asked for, within this region. */
  region: Region;
  offset: number;
  size: number;
  isShared: boolean;
}

/**
 * The store behind a custom allocator. Only its home thread has the supplier. Any other that frees
 * a chunk leaves it Returned, raises its flag and fires the wake signal, which the home thread listens for while it has
 * chunks that it has shared.
 */
export class CustomStore extends EntryStore {
  readonly isPooled = true;
  /** By chunk. */
  private readonly obtained: Array<Obtained | undefined> = [];
  private readonly regions = new CustomRegions();
  private readonly returned: ReturnedFlags;
  private obtainedCount = 0;
  private sharedCount = 0;
  private isListening = false;

  constructor(
    ledger: Ledger,
    identity: Identity,
    private readonly supplier: Supplier | undefined,
  ) {
    super(ledger, identity);
    this.returned = new ReturnedFlags(ledger.extraSections(ENTRY_PLAN).returned);
  }

  override get allocatesHere(): boolean {
    return this.supplier !== undefined;
  }

  take(size: number, zeroed: boolean): Lease | undefined {
    this.collect();
    const memory = this.obtain(size);
    if (memory === undefined) return undefined;
    try {
      if (!isUint8Array(memory) || memory.length < size) throw this.wrongMemory(size, memory);
      const { byteOffset } = memory;
      const region = this.regions.regionFor(memory.buffer, byteOffset, size);
      const offset = (byteOffset - region.start) | 0;
      if (zeroed) zero(region, offset, size);
      // Only what was asked for, so that growth does not rely on the rest being unused.
      const lease = new Lease(this, Absent.Chunk, region, offset, size);
      lease.chunk = this.claimEntry(Math.min(memory.length, MAX_SIZE));
      this.obtained[lease.chunk] = { memory, region, offset, size, isShared: false };
      this.obtainedCount++;
      this.threads.counters[Counter.Served]++;
      return lease;
    } catch (error) {
      if (memory !== null) this.recycle(memory);
      throw error;
    }
  }

  override get upstream(): Store | undefined {
    return this.supplier?.upstream;
  }

  override exceeds(size: number): boolean {
    return this.upstream?.exceeds(size) ?? false;
  }

  /** A supplier that refuses with nothing out, here or upstream, has no release to wait for. */
  override isWorthWaiting(size: number): boolean {
    const { upstream } = this;
    if (upstream !== undefined && (upstream.isDisposed || upstream.exceeds(size))) return false;
    return this.obtainedCount > 0 || upstream?.isWorthWaiting(size) === true;
  }

  explainRefusal(size: number): string {
    const { upstream } = this;
    if (upstream?.exceeds(size))
      return `it draws on ${upstream.label}, where ${upstream.explainRefusal(size)}`;
    const { liveBuffers, liveBytes } = this.usage();
    return `its obtain() found no room, with ${formatBytes(liveBytes)} live in ${liveBuffers} buffers`;
  }

  override trim(): number {
    this.selfRepair.guard(() => this.collect());
    return 0;
  }

  override willShare(lease: Lease): void {
    if (this.supplier === undefined) return;
    if (!isMainThread && this.upstream?.isPooled) throw this.diesWithThread();
    checkCloneable(lease.region.memory as SharedArrayBuffer);
    const obtained = this.obtained[lease.chunk];
    if (obtained?.isShared === false) {
      obtained.isShared = true;
      this.sharedCount++;
    }
    if (!this.isListening) this.listen();
  }

  override repairChunks(holder: number): void {
    super.repairChunks(holder);
    for (let chunk = 0, { extent } = this; chunk < extent; chunk++)
      if (this.chunks[chunk] === Chunk.Returned) this.returned.raise(chunk);
  }

  protected free(chunk: number): void {
    if (this.supplier !== undefined) this.takeBack(chunk);
    else {
      storeWord(this.chunks, chunk, Chunk.Returned);
      this.returned.raise(chunk);
    }
    this.wakeSignal.fireIfAwaited();
  }

  /** It runs no users' code at once, and looks only after it has listened, so that no release falls between. */
  private listen(): void {
    const since = this.wakeSignal.listen();
    const onFiring = (): void => {
      this.isListening = false;
      this.selfRepair.guard(() => this.collect());
      if (this.sharedCount > 0 && !this.isListening) this.listen();
    };
    if (this.returned.hasAny) void nextTurn().then(onFiring);
    else this.wakeSignal.afterFiring(since, onFiring);
    this.isListening = true;
  }

  private collect(): void {
    if (this.sharedCount === 0 || !this.returned.hasAny) return;
    this.returned.takeAll((chunk) => {
      if (loadInOrder(this.chunks, chunk) === Chunk.Returned) this.takeBack(chunk);
    });
  }

  private takeBack(chunk: number): void {
    const { memory, region, offset, size, isShared } = this.obtained[chunk] as Obtained;
    if (this.ledger.leakDetection === 'all' && region.bytes.length > 0)
      fill(region, offset, size, RELEASED_BYTE);
    this.clearEntry(chunk);
    this.obtained[chunk] = undefined;
    this.obtainedCount--;
    if (isShared) this.sharedCount--;
    this.recycle(memory);
  }

  private obtain(size: number): unknown {
    try {
      return this.supplier?.obtain(size);
    } catch (cause) {
      if (this.upstream?.isDisposed && hasCode(cause, 'ERR_DISPOSED')) throw cause;
      const problem = `obtain(${size}) of ${this.label} threw: ${messageOf(cause)}`;
      throw failure(
        'ERR_BAD_ALLOCATOR',
        `${problem.replace(/\.$/, '')}. Ask for less if that size can never fit. When it is only full, obtain should return undefined.`,
        { cause },
      );
    }
  }

  private recycle(memory: unknown): void {
    try {
      this.supplier?.recycle(memory);
    } catch (error) {
      warnOfCallback(`recycle() of ${this.label}`, error);
    }
  }

  private diesWithThread(): Error {
    return failure(
      'ERR_NOT_SHAREABLE',
      `${this.label} was made on a worker, and what it has drawn from ${this.upstream?.label} goes back there when that ` +
        'worker exits, whoever is using it. Share a copy, from upstream.from(buffer), or make it on the main thread.',
    );
  }

  private wrongMemory(size: number, memory: unknown): Error {
    const given = isUint8Array(memory) ? `${memory.length} bytes, which is too short` : describe(memory);
    return failure(
      'ERR_BAD_ALLOCATOR',
      `obtain(${size}) of ${this.label} returned ${given}. It must return a Uint8Array of at least ${size} ` +
        'bytes, or undefined when it is full.',
    );
  }
}
