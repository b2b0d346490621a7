import { isUint8Array } from 'node:util/types';
import { checkInteger, checkSize } from '../checks.js';
import { outOfRange } from '../errors.js';
import { copy, copyOf, copyOut, fill } from '../memory/bulk.js';
import { expose } from '../memory/exposed.js';
import { detached, isDetached, looksEmpty } from '../memory/region.js';
import { BufferNumbers } from './numbers.js';
import { Flag } from './reference.js';
import { anyBytes, changedMeanwhile, mayOverlap, plainBytes } from './sources.js';

/** A byte, signed or not, as 0 to 255. */
export function checkByte(what: string, value: unknown): number {
  return checkInteger(what, value, -128, 255) & 0xff;
}

/** What `indexOf` looks for. */
export function checkNeedle(needle: unknown): number | Uint8Array {
  if (typeof needle === 'number') return checkByte('the byte to find', needle);
  return bytesOf('the bytes to find', needle);
}

/** The bytes of a Uint8Array, or the remaining ones of a buffer. */
export function bytesOf(what: string, source: unknown): Uint8Array {
  if (source instanceof BufferBytes) return source._remainingBytes();
  const bytes = plainBytes(source);
  if (bytes !== undefined) return bytes;
  throw outOfRange(what, 'a Uint8Array or an IoBuffer', source);
}

/** What `putBytes` writes: as `bytesOf`, but also an ArrayBuffer or a view of any kind. */
export function bytesToPut(source: unknown): Uint8Array {
  const bytes = source instanceof BufferBytes ? source._remainingBytes() : anyBytes(source);
  if (bytes !== undefined) return bytes;
  throw outOfRange('source', 'a Uint8Array or another view, an ArrayBuffer or an IoBuffer', source);
}

/** Call after users' code may have run: it can release or move the source that `before` is a view of. */
export function bytesAgain(source: unknown, before: Uint8Array, length: number): Uint8Array {
  const bytes = source instanceof BufferBytes ? source._remainingBytes() : before;
  if (looksEmpty(bytes) && isDetached(bytes)) throw detached();
  if (bytes.length !== length) throw changedMeanwhile('the source');
  return bytes;
}

/** Bulk reads and writes, searching and comparing. */
export class BufferBytes extends BufferNumbers {
  /** A `Buffer` over position..limit, with no copy. Valid while a reference is held, and until a resize. */
  bytes(): Buffer {
    const { region, recycler } = this._lease;
    if (recycler.store !== undefined) expose(region);
    return region.slice(this._base + this._position, this.remaining);
  }

  /** Reads all the remaining bytes into a new, private `Buffer`. */
  getBytes(): Buffer;
  /** Reads `length` bytes into a new, private `Buffer`. */
  getBytes(length: number): Buffer;
  /** Reads enough bytes to fill `target`. */
  getBytes(target: Uint8Array): this;
  getBytes(into?: number | Uint8Array): Buffer | this {
    if (arguments.length === 0) return this.getBytes(this.remaining);
    this._live();
    const target = typeof into === 'number' ? undefined : plainBytes(into);
    const length = target === undefined ? checkSize('length', into) : target.length;
    const at = this._peekNext(length);
    const { region } = this._lease;
    if (target !== undefined) copy(region.range(at, length), target, 0);
    const result = target === undefined ? copyOut(region, at, length) : this;
    this._position += length;
    return result;
  }

  /** Writes all of a view or an ArrayBuffer, or the remaining bytes of a buffer, which is advanced past them. */
  putBytes(source: ArrayBufferView | ArrayBufferLike | BufferBytes): this {
    this._live();
    if (source === this) throw outOfRange('source', 'another buffer, such as a duplicate()', source);
    let bytes = bytesToPut(source);
    const length = bytes.length;
    const mustGrow = length > this._capacity - this._position && this._has(Flag.AutoExpand);
    const { region, offset, size } = mustGrow ? this._ownLease() : this._lease;
    // Growing would free the memory that such a source is a view of.
    const saved = mustGrow && mayOverlap(bytes, region, offset, size) ? copyOf(bytes) : undefined;
    const at = this._reserveNext(length);
    if (mustGrow) bytes = bytesAgain(source, bytes, length);
    copy(saved ?? bytes, this._lease.region.bytes, at);
    this._position += length;
    if (source instanceof BufferBytes) source._position += length;
    return this;
  }

  /** Writes `length` zeros, or `length` copies of `value`. */
  fill(length: number): this;
  fill(value: number, length: number): this;
  fill(...args: number[]): this {
    return this._fill(args);
  }

  /** Like `fill`, but leaves the position where it was. */
  fillAndReset(length: number): this;
  fillAndReset(value: number, length: number): this;
  fillAndReset(...args: number[]): this {
    const position = this._position;
    this._fill(args)._position = position;
    return this;
  }

  /** Like `clear`, and sets every byte to `value`. */
  sweep(value = 0): this {
    this._checkWritable();
    fill(this._lease.region, this._base, this._capacity, checkByte('value', value));
    return this.clear();
  }

  /** The absolute index of the first match from the position to the limit, or −1. */
  indexOf(needle: number | Uint8Array | BufferBytes): number {
    this._live();
    const wanted = checkNeedle(needle);
    const found = this._lease.region.slice(this._base + this._position, this.remaining).indexOf(wanted);
    return found < 0 ? -1 : this._position + found;
  }

  /** Whether both have the same remaining bytes. */
  equals(other: unknown): boolean {
    this._live();
    return (other instanceof BufferBytes || isUint8Array(other)) && this.compareTo(other) === 0;
  }

  /** Orders the remaining bytes as unsigned, like `Buffer.compare`. */
  compareTo(other: BufferBytes | Uint8Array): number {
    this._live();
    const theirs = bytesOf('other', other);
    return Buffer.compare(this._remainingBytes(), theirs);
  }

  /** MINA's hash of the remaining bytes. */
  hashCode(): number {
    const start = this._live()._peekNext(0);
    let hash = 1;
    for (let at = this._base + this._limit - 1; at >= start; at--) {
      hash = (Math.imul(hash, 31) + this._view.getInt8(at)) | 0;
    }
    return hash;
  }

  /** The remaining bytes, or at most `limit` of them, as `0A FF …`. */
  getHexDump(limit: number = this.remaining): string {
    const bytes = this._remainingBytes().subarray(0, checkSize('limit', limit));
    checkInteger('the number of bytes to dump', bytes.length, 0, 2 ** 27);
    const dump = Buffer.alloc(3 * bytes.length, ' ');
    for (let index = 0; index < bytes.length; index++) {
      dump[3 * index] = HEX_DIGITS[bytes[index] >> 4];
      dump[3 * index + 1] = HEX_DIGITS[bytes[index] & 15];
    }
    return dump.toString('latin1', 0, dump.length - 1);
  }

  /** @internal */
  _remainingBytes(): Uint8Array {
    return this._lease.region.range(this._base + this._position, this.remaining);
  }

  private _fill(args: number[]): this {
    this._live();
    const value = args.length < 2 ? 0 : checkByte('value', args[0]);
    const length = checkSize('length', args[args.length < 2 ? 0 : 1]);
    const at = this._reserveNext(length);
    fill(this._lease.region, at, length, value);
    this._position += length;
    return this;
  }
}

const HEX_DIGITS = Uint8Array.from('0123456789ABCDEF', (digit) => digit.charCodeAt(0));
