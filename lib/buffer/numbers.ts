import { underflow } from '../errors.js';
import { detached } from '../memory/region.js';
import type { AbsoluteGets, AbsolutePuts, RelativeGets, RelativePuts } from './accessors.js';
import { defineAccessors, takesNoIndex } from './number-types.js';
import { BufferPosition } from './position.js';
import { Flag } from './reference.js';
import { readVarint, varintSize, writeVarint } from './varint.js';

type Accessors = RelativeGets & AbsoluteGets & RelativePuts & AbsolutePuts;

export interface BufferNumbers extends Accessors {}

/** `getX()`, `getX(index)`, `putX(value)` and `putX(index, value)`, for each type in number-types.ts. */
export class BufferNumbers extends BufferPosition {
  /** Reads an unsigned LEB128 integer, as protobuf and MQTT write it, up to 2⁵³−1. */
  getVarint(): number;
  getVarint(index?: never): number {
    const { remaining } = this;
    if (index !== undefined) throw takesNoIndex();
    const at = this._peekNext(remaining);
    const varint = readVarint(this._lease.region.bytes, at, at + remaining);
    if (varint === undefined) throw underflow(remaining + 1, remaining);
    this._position += varint.size;
    return varint.value;
  }

  /** Writes an integer from 0 to 2⁵³−1 as unsigned LEB128, in one to eight bytes. */
  putVarint(value: number): this;
  putVarint(value: number, second?: never): this {
    if (second !== undefined) throw takesNoIndex();
    const size = varintSize(value);
    const at = this._reserveNext(size);
    writeVarint(this._lease.region.bytes, at, value);
    this._position += size;
    return this;
  }
}

// These closures serve IoBuffer alone, so V8 sees one shape, and folds the type in where it inlines them.
// A DataView checks for detached memory itself, so catching its error costs a good access nothing.
// V8 inlines only so much bytecode into a caller, so keep the handlers short.

defineAccessors(
  BufferNumbers,
  'get',
  ({ size, read }) =>
    function (this: BufferNumbers, index?: number): unknown {
      const isRelative = arguments.length === 0;
      const at = isRelative ? this._readNext(size) : this._readAt(index, size);
      try {
        return read(this._lease.region.view, at, (this._flags & Flag.LittleEndian) !== 0);
      } catch (error) {
        throw undoAccess(this, isRelative, size, error);
      }
    },
);

defineAccessors(
  BufferNumbers,
  'put',
  ({ size, check, write }) =>
    function (this: BufferNumbers, first: unknown, second?: unknown): BufferNumbers {
      const isRelative = arguments.length < 2;
      const value = isRelative ? first : second;
      check(value);
      const at = isRelative ? this._writeNext(size) : this._writeAt(first, size);
      try {
        write(this._lease.region.view, at, value, (this._flags & Flag.LittleEndian) !== 0);
      } catch (error) {
        throw undoAccess(this, isRelative, size, error);
      }
      return this;
    },
);

/** Takes back the bytes that a failed access passed, and returns the error to throw. */
function undoAccess(buffer: BufferNumbers, isRelative: boolean, size: number, error: unknown): unknown {
  if (isRelative) buffer._position -= size;
  return buffer._lease.region.isDetached ? detached() : error;
}
