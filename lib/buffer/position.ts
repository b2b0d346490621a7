import { checkChoice, checkInteger, checkSize, MAX_SIZE } from '../checks.js';
import { noMark, underflow } from '../errors.js';
import { copy } from '../memory/bulk.js';
import type { Lease } from '../ownership/lease.js';
import { Flag } from './reference.js';
import { BufferSizing } from './sizing.js';

/** Big-endian or little-endian. */
export type ByteOrder = 'BE' | 'LE';

export function isLittleEndian(order: unknown): boolean {
  return checkChoice('order', order, ['BE', 'LE']) === 'LE';
}

/** Position, limit and mark: 0 ≤ mark ≤ position ≤ limit ≤ capacity. */
export class BufferPosition extends BufferSizing {
  /** Where the next relative read or write goes. */
  get position(): number {
    return this._live()._position;
  }

  set position(value: number) {
    const position = this._reach('position', value, this._limit);
    this._position = position;
    if (this._mark > position) this._mark = -1;
  }

  /** Where reads and writes stop. */
  get limit(): number {
    return this._live()._limit;
  }

  set limit(value: number) {
    const limit = this._reach('limit', value, this._capacity);
    this._limit = limit;
    if (this._position > limit) this._position = limit;
    if (this._mark > limit) this._mark = -1;
  }

  /** The byte order of numbers. `'BE'` at first. */
  get order(): ByteOrder {
    return this._has(Flag.LittleEndian) ? 'LE' : 'BE';
  }

  set order(value: ByteOrder) {
    this._live()._setFlag(Flag.LittleEndian, isLittleEndian(value));
  }

  /** Bytes from the position to the limit. */
  get remaining(): number {
    return this._live()._limit - this._position;
  }

  get hasRemaining(): boolean {
    return this.remaining > 0;
  }

  /** The marked position, or −1. */
  get markValue(): number {
    return this._live()._mark;
  }

  /** Notes the position for `reset()`. */
  mark(): this {
    this._mark = this._live()._position;
    return this;
  }

  /** Returns to the mark. */
  reset(): this {
    if (this._live()._mark < 0) throw noMark();
    this._position = this._mark;
    return this;
  }

  /** Readies the whole capacity for writing. The bytes stay. */
  clear(): this {
    return this._span(0, this._capacity);
  }

  /** Readies what was written for reading. */
  flip(): this {
    return this._span(0, this._position);
  }

  /** Returns to the start, to read again. */
  rewind(): this {
    return this._span(0, this._limit);
  }

  /** Moves the position forward. */
  skip(length: number): this {
    this.position = this._live()._position + checkSize('length', length);
    return this;
  }

  /** Moves the remaining bytes to the front, and readies the rest for writing. */
  compact(): this {
    this._checkWritable();
    const { _position: position, _base: base } = this;
    const remaining = this._limit - position;
    const mayShrink = this._has(Flag.AutoShrink) && remaining <= this._capacity >>> 2 && this._isSoleOwner();
    const capacity = mayShrink ? this._halvedDownTo(2 * remaining) : this._capacity;
    const { region } = this._lease;
    let old: Lease | undefined;
    if (capacity < this._capacity) old = this._shrink(capacity, position, remaining);
    else if (position > 0) copy(region.range(base + position, remaining), region.bytes, base);
    // No call in between, which could overflow the stack and leave the limit past the capacity.
    this._position = remaining;
    this._limit = capacity;
    this._mark = -1;
    old?.release();
    return this;
  }

  /** @internal Passes `size` bytes to read. This and the next three return a place in the region. */
  _readNext(size: number): number {
    const position = this._position;
    if (size > this._limit - position) throw this._underflow(size);
    this._position = position + size;
    return this._base + position;
  }

  /** @internal */
  _readAt(index: unknown, size: number): number {
    if (typeof index === 'number' && (index & 0x7fffffff) === index && size <= this._limit - index) {
      return this._base + index;
    }
    throw this._badIndex(index, size);
  }

  /** @internal It may move the buffer, so call it before reading `_view` or `_lease`. */
  _writeNext(size: number): number {
    const position = this._position;
    if (size > this._limit - position || this._flags & Flag.ReadOnly) this._makeRoom(position, size, true);
    this._position = position + size;
    return this._base + position;
  }

  /** @internal */
  _writeAt(index: unknown, size: number): number {
    if (typeof index !== 'number' || (index & 0x7fffffff) !== index) throw this._badIndex(index, size);
    if (size > this._limit - index || this._flags & Flag.ReadOnly) this._makeRoom(index, size, false);
    return this._base + index;
  }

  /** @internal Like `_readNext`, for a bulk read. The caller moves the position once it has succeeded. */
  _peekNext(size: number): number {
    this._lease.region.attached();
    if (size > this._limit - this._position) throw this._underflow(size);
    return this._base + this._position;
  }

  /** @internal Like `_writeNext`, for a bulk write. The caller moves the position once it has succeeded. */
  _reserveNext(size: number): number {
    this._makeRoom(this._position, size, true);
    return this._base + this._position;
  }

  private _underflow(size: number): Error {
    return underflow(size, this.remaining);
  }

  private _span(position: number, limit: number): this {
    this._live()._position = position;
    this._limit = limit;
    this._mark = -1;
    return this;
  }

  /** Checks a new position or limit. As in MINA, `autoExpand` lets it pass its bound. */
  private _reach(what: string, value: number, bound: number): number {
    const index = checkInteger(what, value, 0, this._has(Flag.AutoExpand) ? MAX_SIZE : bound) | 0;
    if (index > bound) this._autoExpandTo(index);
    return index;
  }
}
