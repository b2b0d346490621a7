import { Allocator } from '../../allocation/allocator.js';
import { BuiltInAllocator } from '../../allocation/built-in.js';
import type { IoBuffer } from '../../buffer/io-buffer.js';
import { hasCode } from '../../errors.js';
import { type Link, LinkedList } from '../../runtime/linked-list.js';

/** The part of a pool that one thread's unfinished input may hold. */
const POOL_SHARE = 1 / 8;

/** Has a buffer whose bytes are still arriving. */
export interface Holder {
  /** Set by `reserve` while the buffer counts against the share. */
  reserved: { link: Link<Holder>; size: number } | undefined;
  /** Moves the bytes to private memory, and gives the buffer up. */
  evict(): void;
}

const byAllocator = new WeakMap<Allocator, Reservations>();

/**
 * How input gets memory from one allocator, on this thread. A _reservation_ is a buffer taken before
 * all of its bytes have come, which saves a copy. A peer decides how long that takes, so reservations
 * get only a share of the pool, and all are evicted before finished input is refused or made to wait.
 * Nothing that waits holds memory, so waits cannot deadlock.
 */
export class Reservations {
  /** No larger buffer can ever be allocated. */
  readonly poolBytes: number;
  private readonly holders = new LinkedList<Holder>();
  private room: number;

  private constructor(readonly allocator: Allocator) {
    this.poolBytes = allocator.stats().maxBytes || Number.POSITIVE_INFINITY;
    // A custom allocator does not say how much it has, so no share of it is known to be safe.
    this.room = allocator instanceof BuiltInAllocator ? this.poolBytes * POOL_SHARE : 0;
  }

  static of(allocator: Allocator): Reservations {
    let reservations = byAllocator.get(allocator);
    if (reservations === undefined) {
      reservations = new Reservations(allocator);
      byAllocator.set(allocator, reservations);
    }
    return reservations;
  }

  /** A buffer for unfinished input, if one can be spared. Call `end` when it is full or released. */
  reserve(holder: Holder, size: number): IoBuffer | undefined {
    const buffer = size <= this.room ? Allocator._tryAllocate(this.allocator, size) : undefined;
    // With no pool to run out of, a holder that is forgotten is left to the garbage collector.
    if (buffer !== undefined && Number.isFinite(this.room)) {
      holder.reserved = { link: this.holders.add(holder), size };
      this.room -= size;
    }
    return buffer;
  }

  end(holder: Holder): void {
    const { reserved } = holder;
    if (reserved === undefined) return;
    reserved.link.remove();
    holder.reserved = undefined;
    this.room += reserved.size;
  }

  /** A buffer for finished input, or `ERR_POOL_EXHAUSTED`. */
  allocate(size: number): IoBuffer {
    try {
      return this.allocator.allocateUnsafe(size);
    } catch (error) {
      if (!hasCode(error, 'ERR_POOL_EXHAUSTED') || !this.evictAll(size)) throw error;
      return this.allocator.allocateUnsafe(size);
    }
  }

  /** The same, or nothing if the caller must wait with `allocateAsync`. */
  tryAllocate(size: number): IoBuffer | undefined {
    const buffer = Allocator._tryAllocate(this.allocator, size);
    return buffer ?? (this.evictAll(size) ? Allocator._tryAllocate(this.allocator, size) : undefined);
  }

  /** The same, when there is room. */
  allocateAsync(size: number, signal: AbortSignal): Promise<IoBuffer> {
    this.evictAll(size);
    return Allocator._allocateUnsafeAsync(this.allocator, size, signal);
  }

  /** Returns whether that may have made room for `size` bytes. */
  private evictAll(size: number): boolean {
    const holders = this.holders.values();
    if (holders.length === 0 || size > this.poolBytes) return false;
    for (const holder of holders) holder.evict();
    return true;
  }
}
