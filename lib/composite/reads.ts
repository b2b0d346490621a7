/** The relative reads of a `Sequential`. */

import type { RelativeGets } from '../buffer/accessors.js';
import type { TextReader } from '../buffer/codec.js';
import { readerFor } from '../buffer/encodings.js';
import { defineAccessors, NUMBER_TYPES, takesNoIndex } from '../buffer/number-types.js';
import { plainBytes } from '../buffer/sources.js';
import {
  checkFieldSize,
  checkPrefix,
  checkPrefixLength,
  type PrefixOptions,
  type StringOptions,
  type TextOptions,
} from '../buffer/text.js';
import { MAX_VARINT_BYTES, readVarint, type Varint } from '../buffer/varint.js';
import { checkOptions, checkSize, MAX_SIZE } from '../checks.js';
import { hasCode } from '../errors.js';
import { privateBytes } from '../memory/bulk.js';
import { defineMethods, type Sequential } from './sequential.js';

/** The reads of `IoBuffer`, relative to a place of its own. */
export interface Reads extends RelativeGets {
  /** Reads all the remaining bytes into a new, private `Buffer`. */
  getBytes(): Buffer;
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

const reads = {
  getBytes(this: Sequential, into: number | Uint8Array): Uint8Array | Sequential {
    if (arguments.length === 0) into = this._ahead();
    const given = plainBytes(into);
    const length = given === undefined ? checkSize('length', into) : given.length;
    this._checkReadable(length);
    const target = given ?? privateBytes(length);
    this._access.copyOut(this._index, target);
    this._didRead(length);
    return given === undefined ? target : this;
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
    const reader = readerFor(checkOptions(options).encoding);
    return decodeToEnd(this, reader, this._ahead());
  },

  getString(this: Sequential, options?: StringOptions): string {
    const { encoding, fieldSize } = checkOptions(options);
    const reader = readerFor(encoding);
    const { unit } = reader;
    const field = fieldSize === undefined ? this._ahead() : checkFieldSize(fieldSize, reader);
    this._checkReadable(field);
    const length = lengthToNul(this, field, unit);
    if (fieldSize !== undefined) return decode(this, reader, 0, length ?? field, field);
    if (length !== undefined) return decode(this, reader, 0, length, length + unit);
    return decodeToEnd(this, reader, field - (field % unit));
  },

  getPrefixedString(this: Sequential, options?: PrefixOptions): string {
    const { encoding, prefixLength = 2 } = checkOptions(options);
    const reader = readerFor(encoding);
    this._checkReadable(checkPrefixLength(prefixLength));
    const length = checkPrefix(peekPrefix(this, prefixLength), this._maxPrefixed(prefixLength));
    this._checkReadable(prefixLength + length);
    return decode(this, reader, prefixLength, length, prefixLength + length);
  },

  prefixedDataAvailable(this: Sequential, prefixLength: number, max: number = MAX_SIZE): boolean {
    const after = this._ahead() - checkPrefixLength(prefixLength);
    const most = Math.min(checkSize('max', max), this._maxPrefixed(prefixLength));
    return after >= 0 && checkPrefix(peekPrefix(this, prefixLength), most) <= after;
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

function peekPrefix(place: Sequential, prefixLength: number): number {
  const { Unsigned, UnsignedShort, Int } = NUMBER_TYPES;
  const type = prefixLength === 1 ? Unsigned : prefixLength === 2 ? UnsignedShort : Int;
  return place._access.getNumber(type, place._index, place._littleEndian);
}

function lengthToNul(place: Sequential, field: number, unit: number): number | undefined {
  const { _access: access, _index: start } = place;
  const nul = new Uint8Array(unit);
  let found = access.indexOf(nul, start, start + field);
  while (found !== undefined && (found - start) % unit !== 0)
    found = access.indexOf(nul, found + 1, start + field);
  return found === undefined ? undefined : found - start;
}

/** Reads `length` bytes of text that follow `skipped` others, and passes `consumed` in all. */
function decode(
  place: Sequential,
  reader: TextReader,
  skipped: number,
  length: number,
  consumed: number,
): string {
  const text = place._access.readText(reader, place._index + skipped, length);
  // Checked again, since a custom encoding runs users' code.
  place._checkReadable(consumed);
  place._didRead(consumed);
  return text;
}

/** For text that ends only because the bytes do, so that its last character may be incomplete. */
function decodeToEnd(place: Sequential, reader: TextReader, length: number): string {
  try {
    return decode(place, reader, 0, length, length);
  } catch (error) {
    if (hasCode(error, 'ERR_BAD_DATA')) place._checkWholeCharacters(reader, place._ahead());
    throw error;
  }
}
