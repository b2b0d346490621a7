import {
  type AbsoluteGets,
  type AbsolutePuts,
  defineAccessors,
  type RelativeGets,
  type RelativePuts,
} from './number-types.js';
import { BufferPosition } from './position.js';
import { Flag } from './reference.js';

type Accessors = RelativeGets & AbsoluteGets & RelativePuts & AbsolutePuts;

export interface BufferNumbers extends Accessors {}

/** `getX()`, `getX(index)`, `putX(value)` and `putX(index, value)`, for each type in number-types.ts. */
export class BufferNumbers extends BufferPosition {}

// These closures serve IoBuffer alone, so V8 sees one shape, and folds the type in where it inlines them.

defineAccessors(
  BufferNumbers,
  'get',
  ({ size, read }) =>
    function (this: BufferNumbers, index?: number): unknown {
      const at = arguments.length === 0 ? this._readNext(size) : this._readAt(index, size);
      return read(this._view, at, (this._flags & Flag.LittleEndian) !== 0);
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
      write(this._view, at, value, (this._flags & Flag.LittleEndian) !== 0);
      return this;
    },
);
