import { inspect } from 'node:util';
import { compareBy, compareInSubsets } from '../buffer/comparison.js';
import { checkInteger } from '../checks.js';
import { failure, overflow, underflow } from '../errors.js';
import { Access } from './access.js';
import type { ComponentRing } from './component-ring.js';
import { addReads, type Reads } from './reads.js';
import { Sequential } from './sequential.js';
import { addWrites, type Writes } from './writes.js';

/** What a cursor needs of the composite that makes it. */
export interface Sliceable<Slice> {
  /** @internal */ readonly _littleEndian: boolean;
  /** @internal */ _live(): ComponentRing;
  slice(index: number, length: number): Slice;
}

/** A place in a composite: what the cursor, the reader and the writer have in common. */
export class CompositePlace<Composite extends Sliceable<Composite>> extends Sequential {
  /** @internal */ readonly _composite: Composite;

  /** @internal */
  constructor(composite: Composite, index: number) {
    super(new Access(composite._live()), index, composite._littleEndian);
    this._composite = composite;
  }

  /** The composite's index of the next byte. */
  get index(): number {
    this._composite._live();
    return this._index;
  }

  /** Bytes from the index to the end of the composite. */
  get remaining(): number {
    return this._ahead();
  }

  get hasRemaining(): boolean {
    return this._ahead() > 0;
  }

  /** @internal */
  [inspect.custom](): string {
    return `${this.constructor.name}[index=${this._index} of ${this._composite}]`;
  }

  /** @internal */
  _ahead(): number {
    const { first, last } = this._composite._live();
    if (this._index >= first && this._index <= last) return last - this._index;
    const problem = `index ${this._index} has been removed from the composite, which has ${first} to ${last}`;
    throw failure('ERR_OUT_OF_RANGE', `${problem}. Move there, or take a new cursor.`);
  }

  /** @internal */
  _checkReadable(size: number): void {
    const ahead = this._ahead();
    if (size > ahead) throw underflow(size, ahead);
  }

  /** @internal */
  _reserve(size: number): number {
    const ahead = this._ahead();
    if (size > ahead)
      throw overflow(size, ahead, 'Add a buffer, or use a CompositeWriter with an allocator.');
    return this._index;
  }

  /** @internal */
  _skip(length: number): this {
    this._checkReadable(checkInteger('length', length, 0));
    this._didRead(length);
    return this;
  }

  /** @internal */
  _slice(length: number = this._ahead()): Composite {
    this._checkReadable(checkInteger('length', length, 0));
    const slice = this._composite.slice(this._index, length);
    (slice as { _littleEndian: boolean })._littleEndian = this._littleEndian;
    this._didRead(length);
    return slice;
  }
}

// biome-ignore lint/correctness/noUnusedVariables: a merged interface repeats its class's parameters
export interface CompositeCursor<Composite extends Sliceable<Composite>> extends Reads, Writes {}

export class CompositeCursor<Composite extends Sliceable<Composite>> extends CompositePlace<Composite> {
  /** The composite's index of the next byte. */
  override get index(): number {
    return super.index;
  }

  override set index(value: number) {
    const { first, last } = this._composite._live();
    this._index = checkInteger('index', value, first, last);
  }

  /** Moves forward. */
  skip(length: number): this {
    return this._skip(length);
  }

  /** Passes `length` bytes, or all that remain, and returns a composite over them for the caller to free. */
  slice(length?: number): Composite {
    return this._slice(length);
  }
}

addReads(CompositeCursor);
addWrites(CompositeCursor);
compareBy(CompositePlace, 'Cursor', ({ _access, _composite, index }) => {
  const { first, last } = _composite._live();
  return `index=${index} of ${_access.summary(first, last)}`;
});
compareInSubsets(CompositePlace);
