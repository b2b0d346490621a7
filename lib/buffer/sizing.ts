import { checkBoolean, checkSize, MAX_SIZE } from '../checks.js';
import { failure, formatBytes, hasCode, outOfRange, overflow, readOnly } from '../errors.js';
import { copy, zero } from '../memory/bulk.js';
import type { Lease } from '../ownership/lease.js';
import { storeOf } from '../ownership/store.js';
import { checkAllocated } from './allocated.js';
import { allocatorFor } from './origin.js';
import { BufferReference, Flag } from './reference.js';
import { heapLease } from './unpooled.js';

export function normalizeCapacity(size: number): number {
  if (size <= 1) return size;
  return size > 2 ** 30 ? MAX_SIZE : 1 << (32 - Math.clz32(size - 1));
}

function changedInResize(): Error {
  return failure(
    'ERR_NOT_RESIZABLE',
    'this buffer was resized or repositioned in the middle of its own resize. Do that before the call or ' +
      'after it, not from an allocator, an onFree or a hook.',
  );
}

/**
 * Growing and shrinking. A resize may move the bytes, which ends every `bytes()` view of them.
 *
 * A move runs users' code twice, and that code may release, resize or slice this buffer:
 *
 *   allocate (obtain, stack hooks) → check → copy and switch over → release the old lease (recycle, onFree)
 *
 * Nothing has changed at the first, and the buffer is whole again at the second.
 */
export class BufferSizing extends BufferReference {
  /** Setting it only ever grows the buffer. New bytes are zero. */
  get capacity(): number {
    return this._live()._capacity;
  }

  set capacity(value: number) {
    this._checkNotDerived();
    const capacity = checkSize('capacity', value);
    if (capacity > this._capacity) this._grow(capacity);
  }

  /** The capacity that shrinking stops at. At first, the size that was allocated. */
  get minimumCapacity(): number {
    return this._live()._minimumCapacity;
  }

  set minimumCapacity(value: number) {
    this._live()._minimumCapacity = checkSize('minimumCapacity', value);
  }

  /** Whether a write that does not fit grows the buffer, to the next power of two. */
  get autoExpand(): boolean {
    return this._has(Flag.AutoExpand);
  }

  set autoExpand(value: boolean) {
    this._setPolicy(Flag.AutoExpand, checkBoolean('autoExpand', value));
  }

  /** Whether `compact()` shrinks the buffer when a quarter or less of it is in use. */
  get autoShrink(): boolean {
    return this._has(Flag.AutoShrink);
  }

  set autoShrink(value: boolean) {
    this._setPolicy(Flag.AutoShrink, checkBoolean('autoShrink', value));
  }

  /** Raises the limit, and the capacity if need be, to fit exactly `length` bytes after the position or `index`. */
  expand(length: number): this;
  expand(index: number, length: number): this;
  expand(...args: number[]): this {
    this._checkNotDerived();
    const index = args.length < 2 ? this._position : checkSize('index', args[0]);
    const end = checkSize('the expanded limit', index + checkSize('length', args[args.length < 2 ? 0 : 1]));
    if (end > this._capacity) this._grow(end);
    if (end > this._limit) this._limit = end;
    return this;
  }

  /** Halves the capacity while it stays at or above both `minimumCapacity` and the limit. */
  shrink(): this {
    this._checkNotDerived();
    const capacity = this._halvedDownTo(this._limit);
    if (capacity === this._capacity) return this;
    this._checkSoleOwner();
    const old = this._shrink(capacity, 0, this._limit);
    this._mark = -1;
    old?.release();
    return this;
  }

  /** @internal The slow path of every write: makes `size` bytes at `index` writable, or throws. */
  _makeRoom(index: number, size: number, isRelative: boolean): void {
    this._checkWritable();
    if (size <= this._limit - index) return;
    if (this._has(Flag.AutoExpand) && index + size <= MAX_SIZE) this._autoExpandTo(index + size);
    else if (!isRelative) throw this._badIndex(index, size);
    else throw overflow(size, this._limit - index, 'Allocate more, raise the limit, or set autoExpand.');
  }

  /** @internal */
  _autoExpandTo(limit: number): void {
    if (limit > this._capacity) this._grow(normalizeCapacity(limit));
    if (limit > this._limit) this._limit = limit;
  }

  /** @internal */
  _badIndex(index: unknown, size: number): Error {
    const within = `an integer from 0, with ${size} bytes between it and the limit of ${this._live()._limit}`;
    return outOfRange('index', within, index);
  }

  /** @internal */
  _checkWritable(): void {
    if (this._has(Flag.ReadOnly)) throw readOnly();
    this._lease.region.attached();
  }

  /** @internal */
  _halvedDownTo(floor: number): number {
    const least = Math.max(this._minimumCapacity, floor);
    let capacity = this._capacity;
    // With nothing to stop at, MINA halves once.
    if (least === 0) return capacity >>> 1;
    while (capacity >>> 1 >= least) capacity >>>= 1;
    return capacity;
  }

  /** @internal */
  _isSoleOwner(): boolean {
    const lease = this._ownLease();
    return lease.buffers === 1 && (storeOf(lease)?.isOnlyHolder(lease) ?? true);
  }

  /**
   * @internal Keeps `length` bytes from `from`, at the front. It needs no room, so a full pool cannot stop it.
   * If they moved, it returns the old lease, for the caller to release once the position and limit fit.
   */
  _shrink(capacity: number, from: number, length: number): Lease | undefined {
    const { region, size } = this._lease;
    const store = storeOf(this._lease);
    region.attached();
    if (!store?.isPooled || store.classSizeOf(capacity) < size) {
      const checkMovable = this._noteState();
      try {
        return this._move(capacity, from, length);
      } catch (error) {
        if (!hasCode(error, 'ERR_POOL_EXHAUSTED')) throw error;
      }
      checkMovable();
    }
    if (from > 0) copy(region.range(this._base + from, length), region.bytes, this._base);
    zero(region, this._base + length, capacity - length);
    this._capacity = capacity;
    return undefined;
  }

  /** When this returns, the buffer is live and large enough, and its position is where it was. */
  private _grow(capacity: number): void {
    this._checkSoleOwner();
    const { region, offset, size } = this._lease;
    region.attached();
    if (this._base + capacity <= offset + size) {
      zero(region, this._base + this._capacity, capacity - this._capacity);
      this._capacity = capacity;
      return;
    }
    const position = this._position;
    try {
      this._move(capacity, 0, this._capacity).release();
    } catch (error) {
      throw hasCode(error, 'ERR_POOL_EXHAUSTED')
        ? cannotGrow(error as Error, this._capacity, capacity)
        : error;
    }
    if (this._live()._position !== position || this._capacity < capacity) throw changedInResize();
    this._lease.region.attached();
  }

  /** Returns the old lease, which the caller must release. */
  private _move(capacity: number, from: number, length: number): Lease {
    const old = this._lease;
    const checkMovable = this._noteState();
    const staysOnHeap = old.recycler.store === undefined && !old.region.isShared;
    const fresh: BufferReference = staysOnHeap
      ? new BufferReference(heapLease(capacity), 0, capacity, 0)
      : checkAllocated(allocatorFor(old).allocateUnsafe(capacity) as BufferReference, capacity);
    const lease = fresh._ownLease();
    const base = fresh._base;
    try {
      checkMovable();
      copy(old.region.range(this._base + from, length), lease.region.attached().bytes, base);
      // New memory is zero already, and is best left untouched.
      const isNew = staysOnHeap || (storeOf(lease)?.isPooled === false && !fresh.isDerived);
      if (!isNew) zero(lease.region, base + length, capacity - length);
      lease.references?.inherit(this, old.references);
      lease.buffers++;
    } finally {
      fresh._end();
    }
    this._lease = lease;
    this._base = base;
    this._capacity = capacity;
    return old;
  }

  /** Returns a check that users' code has since left the buffer as it is now, and free to move. */
  private _noteState(): () => void {
    const { _lease: lease, _position: position, _limit: limit, _capacity: capacity } = this;
    return () => {
      const isSame = this._live()._lease === lease && this._capacity === capacity;
      if (!isSame || this._position !== position || this._limit !== limit) throw changedInResize();
      this._checkSoleOwner();
      lease.region.attached();
    };
  }

  private _setPolicy(flag: Flag, isSet: boolean): void {
    if (isSet) this._checkNotDerived();
    this._live()._setFlag(flag, isSet);
  }

  private _checkNotDerived(): void {
    if (!this._has(Flag.Derived)) return;
    throw failure(
      'ERR_NOT_RESIZABLE',
      `a derived buffer keeps its ${this._capacity} bytes. Copy them to a new buffer, and resize that.`,
    );
  }

  private _checkSoleOwner(): void {
    if (this._isSoleOwner()) return;
    throw failure(
      'ERR_NOT_RESIZABLE',
      `a slice, a handle or another thread refers to this buffer's ${this._capacity} bytes, so they cannot ` +
        'move. Release those first, or allocate enough at the start.',
    );
  }
}

/** A refusal's own advice is to wait, which a resize cannot do. */
function cannotGrow(refusal: Error, from: number, to: number): Error {
  const reason = refusal.message.replace(/^ERR_POOL_EXHAUSTED: |\. Release buffers, [^.]*\.$|\.$/g, '');
  return failure(
    'ERR_POOL_EXHAUSTED',
    `a buffer of ${formatBytes(from)} cannot grow to ${formatBytes(to)}, since ${reason}. Growth needs the old ` +
      'and the new memory at once: allocate enough at the start, or make more room.',
  );
}
