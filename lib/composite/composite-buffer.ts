import { inspect } from 'node:util';
import { isUint8Array } from 'node:util/types';
import { type Allocator, allocatorOrDefault } from '../allocation/allocator.js';
import type { AbsoluteGets, AbsolutePuts } from '../buffer/accessors.js';
import { checkAllocated } from '../buffer/allocated.js';
import { bytesOf, checkNeedle } from '../buffer/bytes.js';
import { compareBy, compareInSubsets } from '../buffer/comparison.js';
import { checkBuffer, IoBuffer } from '../buffer/io-buffer.js';
import { defineAccessors } from '../buffer/number-types.js';
import { allocatorFor } from '../buffer/origin.js';
import { type ByteOrder, isLittleEndian } from '../buffer/position.js';
import { changedMeanwhile } from '../buffer/sources.js';
import { checkInteger, checkOptions } from '../checks.js';
import { outOfRange, released } from '../errors.js';
import { Access } from './access.js';
import { ComponentRing, releaseAll } from './component-ring.js';
import { CompositeCursor } from './cursor.js';
import { noteAdded, noteComponents, noteSlices } from './tracking.js';

/** A position of its own over a `CompositeBuffer`, with relative reads and writes. */
export type Cursor = CompositeCursor<CompositeBuffer>;

export interface CompositeBuffer extends AbsoluteGets, AbsolutePuts {}

/**
 * Many buffers, read and written as one without a copy. It holds references of its own. A byte
 * keeps its index when others are added or removed, so `addFirst` makes `first` smaller, even negative.
 */
export class CompositeBuffer {
  /** @internal */ readonly _components = new ComponentRing();
  /** @internal */ readonly _access = new Access(this._components);
  /** @internal */ _littleEndian = false;
  private _isFreed = false;

  /** Starts with the remaining bytes of each of `buffers`. */
  constructor(buffers: Iterable<IoBuffer> = []) {
    if (typeof buffers?.[Symbol.iterator] !== 'function') throw outOfRange('buffers', 'an iterable', buffers);
    try {
      for (const buffer of buffers) this.addLast(buffer);
    } catch (error) {
      this.free();
      throw error;
    }
  }

  /** The index of the first byte. */
  get first(): number {
    return this._live().first;
  }

  /** The index after the last byte. */
  get last(): number {
    return this._live().last;
  }

  get length(): number {
    return this.last - this.first;
  }

  /** The byte order of numbers, whatever the components' own. `'BE'` at first. */
  get order(): ByteOrder {
    this._live();
    return this._littleEndian ? 'LE' : 'BE';
  }

  set order(value: ByteOrder) {
    this._live();
    this._littleEndian = isLittleEndian(value);
  }

  /** Puts the buffer's remaining bytes before the first. An empty buffer adds no component. */
  addFirst(buffer: IoBuffer): this {
    const components = this._live();
    if (checkBuffer('buffer', buffer).hasRemaining)
      noteAdded(components, components.pushFront(buffer, buffer.remaining));
    return this;
  }

  /** Puts the buffer's remaining bytes after the last. An empty buffer adds no component. */
  addLast(buffer: IoBuffer): this {
    const components = this._live();
    if (checkBuffer('buffer', buffer).hasRemaining)
      noteAdded(components, components.pushBack(buffer, buffer.remaining));
    return this;
  }

  /** Removes the first component and hands it over, if there is one. */
  removeFirst(): IoBuffer | undefined {
    const component = this._live().firstComponent;
    if (component === undefined) return undefined;
    const slices = this._access.slices(component.start, component.end, this._littleEndian);
    this._components.dropTo(component.end);
    return noteSlices(slices)[0];
  }

  /** Removes the last component and hands it over, if there is one. */
  removeLast(): IoBuffer | undefined {
    const component = this._live().lastComponent;
    if (component === undefined) return undefined;
    const slices = this._access.slices(component.start, component.end, this._littleEndian);
    releaseAll(this._components.cutFrom(component.start));
    return noteSlices(slices)[0];
  }

  /** Removes the bytes below `index` and hands them over, as a composite that starts at 0. */
  removeTo(index: number): CompositeBuffer {
    const { first, last } = this._live();
    const prefix = this._sliceRange(first, checkInteger('index', index, first, last));
    this._components.dropTo(index);
    noteComponents(prefix._components);
    return prefix;
  }

  /** A composite that starts at 0, over `length` bytes from `index`, with references of its own. */
  slice(index: number = this.first, length?: number): CompositeBuffer {
    const most = this.last - checkInteger('index', index, this.first, this.last);
    const end = index + (length === undefined ? most : checkInteger('length', length, 0, most));
    const slice = this._sliceRange(index, end);
    noteComponents(slice._components);
    return slice;
  }

  /** The index of the first match at or after `from`. If there is none, −1, or `first - 1` when `first` is negative. */
  indexOf(needle: number | Uint8Array | IoBuffer, from: number = this.first): number {
    const start = checkInteger('from', from, this.first, this.last);
    return this._access.indexOf(checkNeedle(needle), start, this._live().last) ?? Math.min(this.first, 0) - 1;
  }

  /** Whether `other`, a composite, a buffer or a Uint8Array, has the same bytes, however they are split. */
  equals(other: unknown): boolean {
    const { first, last } = this;
    const isBytes = other instanceof IoBuffer || isUint8Array(other);
    if (!isBytes && !(other instanceof CompositeBuffer)) return false;
    const theirs = isBytes ? bytesOf('other', other) : other;
    let isSame = theirs.length === last - first;
    if (!isSame) return false;
    this._components.walk(first, last, { serial: 0 }, (component, start, end) => {
      const part =
        theirs instanceof CompositeBuffer
          ? theirs._access.peek(theirs.first + start - first, end - start)
          : theirs.subarray(start - first, end - first);
      isSame = component.bytes(start, end).equals(part);
      return !isSame;
    });
    return isSame;
  }

  /** A position of its own, starting at `index`. It holds no reference, so it needs no release. */
  cursor(index: number = this.first): Cursor {
    return new CompositeCursor<CompositeBuffer>(this, checkInteger('index', index, this.first, this.last));
  }

  /** A new buffer for each component. The caller releases them. */
  buffers(): IoBuffer[] {
    return noteSlices(this._access.slices(this.first, this.last, this._littleEndian));
  }

  /** @internal */
  _parts(): Uint8Array[] {
    return this._access.parts(this.first, this.last);
  }

  /** All the bytes in one new buffer: a slice if there is one component, or else a copy from `allocator`. */
  toSingleBuffer(options?: { allocator?: Allocator }): IoBuffer {
    const { allocator } = checkOptions(options);
    const components = this._live();
    if (components.count === 1) return this.buffers()[0];
    const front = components.firstComponent;
    const source = allocatorOrDefault(allocator ?? (front && allocatorFor(front.lease)));
    const { first, last } = components;
    const single = checkAllocated(source.allocateUnsafe(last - first), last - first);
    try {
      if (this._live().first !== first || components.last !== last) throw changedMeanwhile('the composite');
      single.limit = last - first;
      this._access.copyOut(first, single._remainingBytes());
      single.order = this.order;
      return single;
    } catch (error) {
      single.release();
      throw error;
    }
  }

  /** Releases every component. Any later use, through a cursor too, throws `ERR_RELEASED`. */
  free(): void {
    this._isFreed = true;
    this._components.dropTo(this._components.last);
  }

  [Symbol.dispose](): void {
    this.free();
  }

  toString(): string {
    const { first, last, count } = this._components;
    return `CompositeBuffer[${this._isFreed ? 'freed' : `first=${first} last=${last} components=${count}`}]`;
  }

  toJSON(): string {
    return this.toString();
  }

  /** @internal */
  [inspect.custom](): string {
    return this.toString();
  }

  /** @internal */
  _live(): ComponentRing {
    if (this._isFreed) throw released('composite');
    return this._components;
  }

  private _sliceRange(from: number, to: number): CompositeBuffer {
    const slice = new CompositeBuffer();
    slice._littleEndian = this._littleEndian;
    for (const part of this._access.slices(from, to, false)) slice._components.adopt(part, part.capacity);
    return slice;
  }
}

compareBy(CompositeBuffer, 'CompositeBuffer', ({ _access, first, last }) => _access.summary(first, last));
compareInSubsets(CompositeBuffer);

export function checkComposite(value: unknown): CompositeBuffer {
  if (value instanceof CompositeBuffer) return value;
  throw outOfRange('composite', 'a CompositeBuffer', value);
}

defineAccessors(
  CompositeBuffer,
  'get',
  (type) =>
    function (this: CompositeBuffer, index: number): unknown {
      const { first, last } = this._live();
      return this._access.getNumber(
        type,
        checkInteger('index', index, first, last - type.size),
        this._littleEndian,
      );
    },
);

defineAccessors(
  CompositeBuffer,
  'put',
  (type) =>
    function (this: CompositeBuffer, index: number, value: unknown): CompositeBuffer {
      const { first, last } = this._live();
      type.check(value);
      this._access.putNumber(
        type,
        checkInteger('index', index, first, last - type.size),
        value,
        this._littleEndian,
      );
      return this;
    },
);
