/**
 * Relative reads and writes, written once for the cursor, the reader, the writer and the stream.
 * Each of those says only what happens at the end of its bytes, and after it moves. Text goes
 * through an `IoBuffer`, so the formats cannot differ.
 */
import { isUint8Array } from 'node:util/types';
import { bytesOf } from '../buffer/bytes.js';
import { readerFor, type TextReader } from '../buffer/encodings.js';
import { IoBuffer } from '../buffer/io-buffer.js';
import {
  defineAccessors,
  NUMBER_TYPES,
  type RelativeGets,
  type RelativePuts,
  takesNoIndex,
} from '../buffer/number-types.js';
import { type ByteOrder, isLittleEndian } from '../buffer/position.js';
import {
  checkFieldSize,
  checkPrefix,
  checkPrefixLength,
  type PaddedPrefixOptions,
  type PrefixOptions,
  type StringOptions,
  type TextOptions,
} from '../buffer/text.js';
import { MAX_VARINT_BYTES, readVarint, type Varint, varintSize, writeVarint } from '../buffer/varint.js';
import { checkOptions, checkSize, MAX_SIZE } from '../checks.js';
import { hasCode } from '../errors.js';
import type { Access } from './access.js';

/** A place in a run of components. */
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

  /** @internal Called when the last `length` bytes are not valid text. More of them may be to come. */
  _checkWholeCharacters(_codec: TextReader, _length: number): void {}

  /** @internal The longest length that a prefix may announce. */
  _maxPrefixed(_prefixLength: number): number {
    return MAX_SIZE;
  }
}

/** The reads of `IoBuffer`, relative to a place of its own. */
export interface Reads extends RelativeGets {
  /** Reads `length` bytes into a new, private `Buffer`. */
  getBytes(length: number): Buffer;
  /** Reads enough bytes to fill `target`. */
  getBytes(target: Uint8Array): this;
  /** Reads an unsigned LEB128 integer, as protobuf and MQTT write it, up to 2⁵³−1. */
  getVarint(): number;
  /** Reads all the remaining bytes as text, NULs included. */
  getText(options?: TextOptions): string;
  /** Reads text up to a NUL, or else to the end of the bytes or the field. */
  getString(options?: StringOptions): string;
  /** Reads a length, then that many bytes of text. */
  getPrefixedString(options?: PrefixOptions): string;
  /** Whether a length prefix and all that it announces can be read. */
  prefixedDataAvailable(prefixLength: number, max?: number): boolean;
}

/** The writes of `IoBuffer`, relative to a place of its own. */
export interface Writes extends RelativePuts {
  /** Copies bytes in. A buffer is advanced past them. */
  putBytes(source: Uint8Array | IoBuffer): this;
  /** Writes an integer from 0 to 2⁵³−1 as unsigned LEB128, in one to eight bytes. */
  putVarint(value: number): this;
  /** Writes text with no terminator. */
  putString(text: string, options?: StringOptions): this;
  /** Writes the text's length in bytes, then the text. */
  putPrefixedString(text: string, options?: PaddedPrefixOptions): this;
}

const reads = {
  getBytes(this: Sequential, into: number | Uint8Array): Buffer | Sequential {
    const isTarget = isUint8Array(into);
    const length = isTarget ? into.length : checkSize('length', into);
    this._checkReadable(length);
    const target = isTarget ? into : Buffer.allocUnsafe(length);
    this._access.copyOut(this._index, target);
    this._didRead(length);
    return isTarget ? this : (target as Buffer);
  },

  getVarint(this: Sequential, index?: never): number {
    if (index !== undefined) throw takesNoIndex();
    const length = Math.min(this._ahead(), MAX_VARINT_BYTES);
    const varint = readVarint(this._access.peek(this._index, length), 0, length);
    this._checkReadable(varint?.size ?? length + 1);
    const { size, value } = varint as Varint;
    this._didRead(size);
    return value;
  },

  getText(this: Sequential, options?: TextOptions): string {
    const { encoding } = checkOptions(options);
    const codec = readerFor(encoding);
    const length = this._ahead();
    try {
      return decode(this, length, (buffer) => buffer.getText({ encoding }));
    } catch (error) {
      if (hasCode(error, 'ERR_BAD_DATA')) this._checkWholeCharacters(codec, length);
      throw error;
    }
  },

  getString(this: Sequential, options?: StringOptions): string {
    const { encoding, fieldSize } = checkOptions(options);
    const codec = readerFor(encoding);
    const length =
      fieldSize === undefined ? lengthThroughNul(this, codec.unit) : checkFieldSize(fieldSize, codec);
    try {
      return decode(this, length, (buffer) => buffer.getString(options));
    } catch (error) {
      if (fieldSize === undefined && hasCode(error, 'ERR_BAD_DATA'))
        this._checkWholeCharacters(codec, length);
      throw error;
    }
  },

  getPrefixedString(this: Sequential, options?: PrefixOptions): string {
    const { encoding, prefixLength = 2 } = checkOptions(options);
    readerFor(encoding);
    this._checkReadable(checkPrefixLength(prefixLength));
    const length = checkPrefix(peekPrefix(this, prefixLength), this._maxPrefixed(prefixLength));
    return decode(this, prefixLength + length, (buffer) => buffer.getPrefixedString(options));
  },

  prefixedDataAvailable(this: Sequential, prefixLength: number, max: number = MAX_SIZE): boolean {
    const after = this._ahead() - checkPrefixLength(prefixLength);
    const most = Math.min(checkSize('max', max), this._maxPrefixed(prefixLength));
    return after >= 0 && checkPrefix(peekPrefix(this, prefixLength), most) <= after;
  },
};

const writes = {
  putBytes(this: Sequential, source: Uint8Array | IoBuffer): Sequential {
    const bytes = bytesOf('source', source);
    this._access.copyIn(this._reserve(bytes.length), bytes);
    if (source instanceof IoBuffer) source.skip(bytes.length);
    this._didWrite(bytes.length);
    return this;
  },

  putVarint(this: Sequential, value: number, second?: never): Sequential {
    if (second !== undefined) throw takesNoIndex();
    const bytes = new Uint8Array(varintSize(value));
    writeVarint(bytes, 0, value);
    return writes.putBytes.call(this, bytes);
  },

  putString(this: Sequential, text: string, options?: StringOptions): Sequential {
    return encode(this, (buffer) => buffer.putString(text, options));
  },

  putPrefixedString(this: Sequential, text: string, options?: PaddedPrefixOptions): Sequential {
    return encode(this, (buffer) => buffer.putPrefixedString(text, options));
  },
};

export function addReads(target: { prototype: Sequential }): void {
  defineMethods(target, reads);
  defineAccessors(
    target,
    'get',
    (type) =>
      function (this: Sequential): unknown {
        if (arguments.length > 0) throw takesNoIndex();
        this._checkReadable(type.size);
        const value = this._access.getNumber(type, this._index, this._littleEndian);
        this._didRead(type.size);
        return value;
      },
  );
}

export function addWrites(target: { prototype: Sequential }): void {
  defineMethods(target, writes);
  defineAccessors(
    target,
    'put',
    (type) =>
      function (this: Sequential, value: unknown): Sequential {
        if (arguments.length > 1) throw takesNoIndex();
        type.check(value);
        this._access.putNumber(type, this._reserve(type.size), value, this._littleEndian);
        this._didWrite(type.size);
        return this;
      },
  );
}

function defineMethods(target: { prototype: object }, methods: object): void {
  for (const [name, value] of Object.entries(methods)) {
    Object.defineProperty(target.prototype, name, { value, writable: true, configurable: true });
  }
}

function peekPrefix(place: Sequential, prefixLength: number): number {
  const { Unsigned, UnsignedShort, Int } = NUMBER_TYPES;
  const type = prefixLength === 1 ? Unsigned : prefixLength === 2 ? UnsignedShort : Int;
  return place._access.getNumber(type, place._index, place._littleEndian);
}

function lengthThroughNul(place: Sequential, unit: number): number {
  const ahead = place._ahead();
  const { _access: access, _index: start } = place;
  const nul = new Uint8Array(unit);
  let found = access.indexOf(nul, start);
  while (found !== undefined && (found - start) % unit !== 0) found = access.indexOf(nul, found + 1);
  return found === undefined ? ahead : found - start + unit;
}

function decode(place: Sequential, length: number, read: (buffer: IoBuffer) => string): string {
  place._checkReadable(length);
  const buffer = IoBuffer.wrap(place._access.peek(place._index, checkSize('the length of the text', length)));
  buffer.order = place.order;
  const text = read(buffer);
  place._didRead(buffer.position);
  return text;
}

const SCRATCH_BYTES = 4096;
let idleScratch: IoBuffer | undefined;

function encode(place: Sequential, write: (buffer: IoBuffer) => void): Sequential {
  // Taken while in use, since a custom encoding or a flusher may write text too.
  const scratch = idleScratch ?? IoBuffer.allocate(SCRATCH_BYTES, { direct: false });
  idleScratch = undefined;
  scratch.clear().autoExpand = true;
  scratch.order = place.order;
  write(scratch);
  writes.putBytes.call(place, scratch.flip());
  if (scratch.capacity === SCRATCH_BYTES) idleScratch = scratch;
  return place;
}
