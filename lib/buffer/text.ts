import { checkChoice, checkInteger, checkOptions, checkSize, checkString, MAX_SIZE } from '../checks.js';
import { failure, outOfRange, underflow } from '../errors.js';
import { fill, zero } from '../memory/bulk.js';
import { BufferBytes, checkByte } from './bytes.js';
import type { TextReader } from './codec.js';
import { codecFor, cutToFit, type Encoding, readerFor, readText } from './encodings.js';
import { Flag } from './reference.js';

/** Options of `getText`. */
export interface TextOptions {
  /** `utf8` by default. */
  encoding?: Encoding;
}

/** Options of `getString` and `putString`. */
export interface StringOptions {
  /** `utf8` by default. */
  encoding?: Encoding;
  /** The text lies in a field of exactly this many bytes, zeroed after its end. */
  fieldSize?: number;
}

/** Options of `getPrefixedString`. */
export interface PrefixOptions {
  /** `utf8` by default. */
  encoding?: Encoding;
  /** The bytes in the length prefix: 1, 2 (the default) or 4. */
  prefixLength?: number;
}

/** Options of `putPrefixedString`. */
export interface PaddedPrefixOptions extends PrefixOptions {
  /** 0 (the default), 1, 2 or 4. As in MINA, `padding - length % padding` bytes follow, and count in the prefix. */
  padding?: number;
  /** The byte to pad with: 0 by default. */
  padValue?: number;
}

export function checkPrefixLength(value: unknown): number {
  return value === 2 ? 2 : checkChoice('prefixLength', value, [1, 2, 4]);
}

export function checkFieldSize(value: unknown, codec: TextReader): number {
  const fieldSize = checkSize('fieldSize', value);
  if (fieldSize % codec.unit !== 0) throw outOfRange('fieldSize', 'even for UTF-16', value);
  return fieldSize;
}

export function checkPrefix(length: number, max: number): number {
  if (length >= 0 && length <= max) return length;
  const problem = `a length prefix of ${length} is outside 0 to ${max}`;
  throw failure('ERR_BAD_DATA', `${problem}. Check the position, the byte order and the sender.`);
}

const enum Ascii {
  Plus = 0x2b,
  Minus = 0x2d,
  Zero = 0x30,
}

/** Strings, in MINA's formats. */
export class BufferText extends BufferBytes {
  /** Reads all the remaining bytes as text, NULs included. */
  getText(options?: TextOptions): string {
    this._live();
    const codec = readerFor(checkOptions(options).encoding);
    const { remaining } = this;
    return this._decode(codec, this._peekNext(remaining), remaining, remaining);
  }

  /** Reads text up to a NUL, which it passes, or else up to the limit or the end of the field. */
  getString(options?: StringOptions): string {
    this._live();
    const { encoding, fieldSize } = checkOptions(options);
    const codec = readerFor(encoding);
    const { remaining } = this;
    const field =
      fieldSize === undefined ? remaining - (remaining % codec.unit) : checkFieldSize(fieldSize, codec);
    if (remaining === 0) return '';
    const at = this._peekNext(field);
    const length = this._lengthToNul(at, field, codec.unit);
    return this._decode(
      codec,
      at,
      length,
      fieldSize === undefined ? Math.min(length + codec.unit, field) : field,
    );
  }

  /** Writes text with no terminator. In a field, text that is too long is cut at a whole character. */
  putString(text: string, options?: StringOptions): this {
    const { encoding, fieldSize } = checkOptions(options);
    const codec = codecFor(encoding);
    let length = codec.measure(checkString('text', text));
    const field = fieldSize === undefined ? length : checkFieldSize(fieldSize, codec);
    if (length > field) {
      text = cutToFit(codec, text, field);
      length = text === '' ? 0 : codec.measure(text);
    }
    const at = this._reserveNext(field);
    const { region } = this._lease;
    if (length > 0) codec.write(text, region, at, length);
    zero(region, at + length, field - length);
    this._position += field;
    return this;
  }

  /** Reads a length, then that many bytes of text. */
  getPrefixedString(options?: PrefixOptions): string {
    const { encoding, prefixLength = 2 } = checkOptions(options);
    const codec = readerFor(encoding);
    const length = this._peekPrefixed(checkPrefixLength(prefixLength));
    return this._decode(codec, this._base + this._position + prefixLength, length, prefixLength + length);
  }

  /** Writes the text's length in bytes, then the text. */
  putPrefixedString(text: string, options?: PaddedPrefixOptions): this {
    const { encoding, prefixLength = 2, padding = 0, padValue = 0 } = checkOptions(options);
    const codec = codecFor(encoding);
    const most = checkPrefixLength(prefixLength) === 4 ? MAX_SIZE : (1 << (8 * prefixLength)) - 1;
    if (padding !== 0) checkChoice('padding', padding, [0, 1, 2, 4]);
    const padByte = padValue === 0 ? 0 : checkByte('padValue', padValue);
    const length = checkString('text', text) === '' ? 0 : codec.measure(text);
    const padded = length === 0 || padding === 0 ? length : length + padding - (length % padding);
    if (padded > most)
      throw outOfRange('the encoded length', `at most ${most} for a prefix of ${prefixLength}`, padded);
    const at = this._reserveNext(prefixLength + padded) + prefixLength;
    const { region } = this._lease;
    const littleEndian = (this._flags & Flag.LittleEndian) !== 0;
    if (prefixLength === 2) region.view.setUint16(at - 2, padded, littleEndian);
    else if (prefixLength === 4) region.view.setInt32(at - 4, padded, littleEndian);
    else region.view.setUint8(at - 1, padded);
    if (length > 0) codec.write(text, region, at, length);
    if (padded > length) fill(region, at + length, padded - length, padByte);
    this._position += prefixLength + padded;
    return this;
  }

  /** Whether a length prefix and all that it announces remain. A length over `max` is `ERR_BAD_DATA`. */
  prefixedDataAvailable(prefixLength: number, max: number = MAX_SIZE): boolean {
    const after = this.remaining - checkPrefixLength(prefixLength);
    checkSize('max', max);
    return after >= 0 && checkPrefix(this._prefix(prefixLength), max) <= after;
  }

  /** Reads a decimal integer, with an optional sign, and stops before the first byte that is not a digit. */
  getAsciiInt(): number {
    const start = this._peekNext(1);
    const end = this._base + this._limit;
    const { bytes } = this._lease.region;
    const firstDigit = bytes[start] === Ascii.Minus || bytes[start] === Ascii.Plus ? start + 1 : start;
    let at = firstDigit;
    let value = 0;
    for (; at < end && (bytes[at] - Ascii.Zero) >>> 0 < 10 && Number.isSafeInteger(value); at++) {
      value = value * 10 + (bytes[at] - Ascii.Zero);
    }
    if (at === firstDigit || !Number.isSafeInteger(value)) {
      const problem = at === firstDigit ? 'no digit' : 'an integer beyond ±(2⁵³−1)';
      throw failure('ERR_BAD_DATA', `there is ${problem} at index ${this._position}. Check the position.`);
    }
    this._position += at - start;
    return bytes[start] === Ascii.Minus ? 0 - value : value;
  }

  /** Writes an integer in decimal digits. */
  putAsciiInt(value: number): this {
    return this.putString(String(checkInteger('value', value, Number.MIN_SAFE_INTEGER)));
  }

  /** @internal The length that the next prefix gives, once all of it is known to remain. */
  _peekPrefixed(prefixLength: number): number {
    const length = checkPrefix(this._prefix(prefixLength), MAX_SIZE);
    const remaining = this._limit - this._position;
    if (length > remaining - prefixLength) throw underflow(prefixLength + length, remaining);
    return length;
  }

  private _prefix(prefixLength: number): number {
    const at = this._peekNext(prefixLength);
    const littleEndian = (this._flags & Flag.LittleEndian) !== 0;
    if (prefixLength === 2) return this._view.getUint16(at, littleEndian);
    return prefixLength === 4 ? this._view.getInt32(at, littleEndian) : this._view.getUint8(at);
  }

  private _decode(codec: TextReader, at: number, length: number, consumed: number): string {
    const text = readText(codec, this._lease.region, at, length);
    // Checked again, since a custom encoding runs users' code.
    this._readNext(consumed);
    return text;
  }

  private _lengthToNul(at: number, field: number, unit: number): number {
    if (unit === 1) {
      const found = this._lease.region.slice(at, field).indexOf(0);
      return found < 0 ? field : found;
    }
    let length = 0;
    while (length < field && this._view.getUint16(at + length) !== 0) length += 2;
    return length;
  }
}
