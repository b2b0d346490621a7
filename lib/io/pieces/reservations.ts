import type { Allocator } from '../../allocation/allocator.js';
import { BuiltInAllocator } from '../../allocation/built-in.js';
import { type AllocatorCore, coreOf } from '../../allocation/core.js';
import { unlessFull } from '../../allocation/refusal.js';
import type { IoBuffer } from '../../buffer/io-buffer.js';
import { type Link, LinkedList } from '../../runtime/linked-list.js';

/** The part of a pool that one thread's unfinished input may hold. */
const POOL_SHARE = 1 / 8;

/** A frame or a body whose bytes are still arriving. */
export interface Unfinished {
  /** Set by `reserve` while the buffer counts against the share. */
  reserved: { link: Link<Unfinished>; size: number } | undefined;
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
  /** The largest buffer that could ever be allocated. */
  readonly poolBytes: number;
  readonly core: AllocatorCore;
  private readonly unfinished = new LinkedList<Unfinished>();
  private room: number;

  private constructor(allocator: Allocator) {
    this.core = coreOf(allocator);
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
  reserve(input: Unfinished, size: number): IoBuffer | undefined {
    const buffer = size <= this.room ? this.core.allocateIfRoom(size) : undefined;
    // With no pool to run out of, input that is forgotten is left to the garbage collector.
    if (buffer !== undefined && Number.isFinite(this.room)) {
      input.reserved = { link: this.unfinished.add(input), size };
      this.room -= size;
    }
    return buffer;
  }

  end(input: Unfinished): void {
    const { reserved } = input;
    if (reserved === undefined) return;
    reserved.link.remove();
    input.reserved = undefined;
    this.room += reserved.size;
  }

  /** A buffer for finished input, or `ERR_POOL_EXHAUSTED`. */
  allocate(size: number): IoBuffer {
    const allocate = (): IoBuffer => this.core.allocateAsSubclass(size, false);
    return unlessFull(allocate, () => this.evictAll(size)) ?? allocate();
  }

  /** A buffer for finished input, or nothing if the caller must wait with `allocateAsync`. */
  tryAllocate(size: number): IoBuffer | undefined {
    const buffer = this.core.allocateIfRoom(size);
    return buffer ?? (this.evictAll(size) ? this.core.allocateIfRoom(size) : undefined);
  }

  /** A buffer for finished input, when there is room. */
  async allocateAsync(size: number, signal: AbortSignal): Promise<IoBuffer> {
    this.evictAll(size);
    return this.core.allocateOrWait(size, signal);
  }

  /** Returns whether evicting may have made room for `size` bytes. */
  private evictAll(size: number): boolean {
    const unfinished = this.unfinished.values();
    if (unfinished.length === 0 || size > this.poolBytes) return false;
    for (const input of unfinished) input.evict();
    return true;
  }
}
