/** Text encodings that refuse what they cannot hold. Node's own would replace it silently. */
import { constants, isAscii, isUtf8 } from 'node:buffer';
import { outOfRange } from '../errors.js';
import { copyOut } from '../memory/bulk.js';
import type { Region } from '../memory/region.js';
import { decoderOf, standardName } from './code-pages.js';
import type { Codec, TextReader } from './codec.js';
import { type CustomEncoding, customCodec } from './custom-encoding.js';
import { firstBadUtf8, malformed, unencodable } from './malformed.js';

export type { CustomEncoding };

/**
 * `utf8`, `latin1`, `ascii`, `utf16le` or `utf16be`, in any case, with or without the dash; or your own.
 * Reads also take any name that `TextDecoder` does.
 */
export type Encoding = 'utf8' | 'latin1' | 'ascii' | 'utf16le' | 'utf16be' | (string & {}) | CustomEncoding;

/** Up to here a loop beats a call into Node. */
const SHORT = 32;

function checkWellFormed(name: string, text: string): void {
  if (!text.isWellFormed()) throw unencodable(name, text, text.search(/\p{Surrogate}/u));
}

function isShortAscii(text: string): boolean {
  if (text.length > SHORT) return false;
  let bits = 0;
  for (let index = 0; index < text.length; index++) bits |= text.charCodeAt(index);
  return bits < 0x80;
}

function writeSingleBytes(text: string, { bytes }: Region, at: number, length: number): void {
  if (length > SHORT) bytes.write(text, at, length, 'latin1');
  else for (let index = 0; index < length; index++) bytes[at + index] = text.charCodeAt(index);
}

function singleByte(name: string, beyond: RegExp, isValid: (bytes: Uint8Array) => boolean): Codec {
  return {
    unit: 1,
    measure(text) {
      const index = text.search(beyond);
      if (index >= 0) throw unencodable(name, text, index);
      return text.length;
    },
    write: writeSingleBytes,
    read(region, at, length) {
      const bytes = region.range(at, length);
      const text = region.bytes.toString('latin1', at, at + length);
      if (!isValid(bytes)) throw malformed(name, bytes, text.search(beyond));
      return text;
    },
  };
}

const utf8: Codec = {
  unit: 1,
  label: 'utf-8',
  measure(text) {
    if (isShortAscii(text)) return text.length;
    checkWellFormed('utf8', text);
    return Buffer.byteLength(text);
  },
  write(text, region, at, length) {
    if (length === text.length) writeSingleBytes(text, region, at, length);
    else region.bytes.write(text, at, length);
  },
  read(region, at, length) {
    const text = region.bytes.toString(undefined, at, at + length);
    // Node marks each fault with U+FFFD, so only text that has one needs a second look.
    if (!text.includes('\ufffd')) return text;
    const bytes = region.range(at, length);
    if (isUtf8(bytes)) return text;
    throw malformed('utf8', bytes, firstBadUtf8(bytes, text));
  },
};

function utf16(name: string, isBigEndian: boolean): Codec {
  return {
    unit: 2,
    label: isBigEndian ? 'utf-16be' : 'utf-16le',
    measure(text) {
      checkWellFormed(name, text);
      return 2 * text.length;
    },
    write(text, region, at, length) {
      region.bytes.write(text, at, length, 'utf16le');
      if (isBigEndian) region.slice(at, length).swap16();
    },
    read(region, at, length) {
      const even = length - (length % 2);
      const bytes = isBigEndian ? copyOut(region, at, even).swap16() : region.slice(at, even);
      const text = bytes.toString('utf16le');
      if (even === length && text.isWellFormed()) return text;
      const offset = text.isWellFormed() ? even : 2 * text.search(/\p{Surrogate}/u);
      throw malformed(name, region.range(at, length), offset);
    },
  };
}

const CODECS = new Map<string, Codec>([
  ['utf8', utf8],
  ['latin1', singleByte('latin1', /[\u0100-\uffff]/, () => true)],
  ['ascii', singleByte('ascii', /[\u0080-\uffff]/, isAscii)],
  ['utf16le', utf16('utf16le', false)],
  ['utf16be', utf16('utf16be', true)],
]);

const readers = new Map<string, TextReader>();

/** Like `codecFor`, and also takes the names that `TextDecoder` does. */
export function readerFor(encoding: Encoding | undefined): TextReader {
  if (typeof encoding !== 'string') return codecFor(encoding);
  const known = builtIn(encoding) ?? readers.get(encoding.trim().toLowerCase());
  if (known !== undefined) return known;
  const name = standardName(encoding);
  if (name === undefined) throw badEncoding(encoding, 'a name that TextDecoder takes, ');
  const reader = builtIn(name) ?? codePage(name);
  readers.set(encoding.trim().toLowerCase(), reader);
  return reader;
}

function codePage(name: string): TextReader {
  const decode = decoderOf(name);
  return { unit: 1, label: name, read: (region, at, length) => decode(copyOut(region, at, length)) };
}

function builtIn(name: string): Codec | undefined {
  return CODECS.get(name) ?? CODECS.get(name.toLowerCase().replaceAll('-', ''));
}

function badEncoding(encoding: unknown, further = ''): Error {
  const choices = `one of ${[...CODECS.keys()].join(', ')}, ${further}or an { encode, decode } object`;
  return outOfRange('encoding', choices, encoding);
}

export function codecFor(encoding: Encoding | undefined): Codec {
  if (encoding === undefined) return utf8;
  if (typeof encoding === 'string') {
    const codec = builtIn(encoding);
    if (codec !== undefined) return codec;
  } else if (typeof encoding?.encode === 'function' && typeof encoding.decode === 'function') {
    return customCodec(encoding);
  }
  throw badEncoding(encoding);
}

export function checkTextLength(length: number): number {
  if (length <= constants.MAX_STRING_LENGTH) return length;
  throw outOfRange('the length of the text', `at most ${constants.MAX_STRING_LENGTH} bytes`, length);
}

/** A custom encoding runs users' code, though only once it has its own copy of the bytes. */
export function readText(reader: TextReader, region: Region, at: number, length: number): string {
  return checkTextLength(length) === 0 ? '' : reader.read(region.attached(), at, length);
}

/** The longest start of `text` that takes at most `maxBytes` and ends at a whole character. */
export function cutToFit(codec: Codec, text: string, maxBytes: number): string {
  const upTo = (end: number): string =>
    text.slice(0, (text.codePointAt(end - 1) ?? 0) > 0xffff ? end - 1 : end);
  let fits = 0;
  let tooLong = text.length;
  while (tooLong - fits > 1) {
    const middle = (fits + tooLong) >>> 1;
    if (codec.measure(upTo(middle)) <= maxBytes) fits = middle;
    else tooLong = middle;
  }
  return upTo(fits);
}

/** Whether bytes that are not valid text would be, if more followed. */
export function endsMidCharacter({ label }: TextReader, bytes: Uint8Array): boolean {
  if (label === undefined) return false;
  try {
    new TextDecoder(label, { fatal: true }).decode(bytes, { stream: true });
    return true;
  } catch {
    return false;
  }
}
