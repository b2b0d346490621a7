import { bytesAgain } from '../buffer/bytes.js';
import type { TextReader } from '../buffer/codec.js';
import { type ByteOrder, isLittleEndian } from '../buffer/position.js';
import { MAX_SIZE } from '../checks.js';
import type { Access } from './access.js';

/**
 * A place in a run of components. reads.ts and writes.ts serve the cursor, the reader, the writer and
 * the stream alike: each of those says only what happens at the end of its bytes, and after it moves.
 */
export abstract class Sequential {
  /** @internal */ _littleEndian: boolean;
  /** @internal */ _index: number;
  /** @internal */ readonly _access: Access;

  /** @internal */
  constructor(access: Access, index: number, littleEndian: boolean) {
    this._access = access;
    this._index = index;
    this._littleEndian = littleEndian;
  }

  /** The byte order of numbers. */
  get order(): ByteOrder {
    return this._littleEndian ? 'LE' : 'BE';
  }

  set order(value: ByteOrder) {
    this._littleEndian = isLittleEndian(value);
  }

  /** @internal How many bytes follow the index. Throws if they have been freed. */
  abstract _ahead(): number;

  /** @internal Throws unless `size` bytes can be read. */
  abstract _checkReadable(size: number): void;

  /** @internal Makes `size` bytes writable, or throws, and returns the index of the first. */
  abstract _reserve(size: number): number;

  /** @internal */
  _didRead(size: number): void {
    this._index += size;
  }

  /** @internal */
  _didWrite(size: number): void {
    this._index += size;
  }

  /** @internal Writes `bytes`, which are those of `source`, and returns how many. `_didWrite` must follow. */
  _copyIn(source: unknown, bytes: Uint8Array): number {
    const { length } = bytes;
    const index = this._reserve(length);
    this._access.copyIn(index, bytesAgain(source, bytes, length));
    return length;
  }

  /** @internal Called when the last `length` bytes are not valid text. More of them may be to come. */
  _checkWholeCharacters(_codec: TextReader, _length: number): void {}

  /** @internal The longest length that a prefix may announce. */
  _maxPrefixed(_prefixLength: number): number {
    return MAX_SIZE;
  }
}

export function defineMethods(target: { prototype: Sequential }, methods: object): void {
  for (const [name, value] of Object.entries(methods)) {
    Object.defineProperty(target.prototype, name, { value, writable: true, configurable: true });
  }
}
