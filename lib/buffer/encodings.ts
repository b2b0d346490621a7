/** Text encodings that refuse what they cannot hold. Node's own would replace it silently. */
import { isAscii, isUtf8 } from 'node:buffer';
import { isUint8Array } from 'node:util/types';
import { describe, failure, messageOf, outOfRange } from '../errors.js';
import { copy, copyOut } from '../memory/bulk.js';
import type { Region } from '../memory/region.js';

/** An encoding of your own. Text that does not survive `decode(encode(text))` is refused. */
export interface CustomEncoding {
  encode(text: string): Uint8Array;
  decode(bytes: Buffer): string;
}

/** `utf8`, `latin1`, `ascii`, `utf16le` or `utf16be`, in any case, with or without the dash; or your own. */
export type Encoding = 'utf8' | 'latin1' | 'ascii' | 'utf16le' | 'utf16be' | (string & {}) | CustomEncoding;

export interface Codec {
  /** The bytes in a NUL. */
  readonly unit: number;
  /** Its name for `TextDecoder`, if a character can take several units. */
  readonly label?: string;
  /** The encoded length. Throws for text that the encoding cannot hold. */
  measure(text: string): number;
  /** Follows `measure` of the same text, and cannot fail. */
  write(text: string, region: Region, at: number, length: number): void;
  read(region: Region, at: number, length: number): string;
}

/** Up to here a loop beats a call into Node. */
const SHORT = 32;

function unencodable(name: string, text: string, index: number): Error {
  const point = (text.codePointAt(index) as number).toString(16).toUpperCase().padStart(4, '0');
  return failure(
    'ERR_BAD_DATA',
    `${name} cannot hold U+${point}, at index ${index} of the text. Remove it first.`,
  );
}

function malformed(name: string, length: number, options?: ErrorOptions): Error {
  return failure('ERR_BAD_DATA', `these ${length} bytes are not valid ${name}. Check the encoding.`, options);
}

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
      if (!isValid(region.range(at, length))) throw malformed(name, length);
      return region.bytes.toString('latin1', at, at + length);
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
    if (text.includes('\ufffd') && !isUtf8(region.range(at, length))) throw malformed('utf8', length);
    return text;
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
      if (length % 2 !== 0) throw malformed(name, length);
      const bytes = isBigEndian ? copyOut(region, at, length).swap16() : region.slice(at, length);
      const text = bytes.toString('utf16le');
      if (!text.isWellFormed()) throw malformed(name, length);
      return text;
    },
  };
}

/** Libraries replace what they cannot convert and do not say so. Converting back shows it. */
function custom(encoding: CustomEncoding): Codec {
  const name = 'the custom encoding';
  let encoded: Uint8Array;
  const encode = (text: string): Uint8Array => {
    const bytes = encoding.encode(text);
    if (!isUint8Array(bytes)) throw new TypeError(`encode() returned ${describe(bytes)}, not a Uint8Array`);
    return bytes;
  };
  return {
    unit: 1,
    measure(text) {
      let back: string;
      try {
        encoded = Buffer.from(encode(text));
        back = encoding.decode(Buffer.from(encoded));
      } catch (cause) {
        throw failure('ERR_BAD_DATA', `${name} refused the text: ${messageOf(cause)}`, { cause });
      }
      if (back === text) return encoded.length;
      let index = 0;
      while (index < text.length - 1 && text[index] === back?.[index]) index++;
      throw text === '' ? malformed(name, encoded.length) : unencodable(name, text, index);
    },
    write: (_text, region, at) => copy(encoded, region.bytes, at),
    read(region, at, length) {
      const bytes = copyOut(region, at, length);
      try {
        const text = encoding.decode(Buffer.from(bytes));
        if (typeof text !== 'string')
          throw new TypeError(`decode() returned ${describe(text)}, not a string`);
        if (!text.includes('\ufffd') || bytes.equals(encode(text))) return text;
      } catch (cause) {
        throw malformed(name, length, { cause });
      }
      throw malformed(name, length);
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

export function codecFor(encoding: Encoding | undefined): Codec {
  if (encoding === undefined) return utf8;
  if (typeof encoding === 'string') {
    const codec = CODECS.get(encoding) ?? CODECS.get(encoding.toLowerCase().replaceAll('-', ''));
    if (codec !== undefined) return codec;
  } else if (typeof encoding?.encode === 'function' && typeof encoding.decode === 'function') {
    return custom(encoding);
  }
  throw outOfRange(
    'encoding',
    `one of ${[...CODECS.keys()].join(', ')}, or an { encode, decode } object`,
    encoding,
  );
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
export function endsMidCharacter({ label }: Codec, bytes: Uint8Array): boolean {
  if (label === undefined) return false;
  try {
    new TextDecoder(label, { fatal: true }).decode(bytes, { stream: true });
    return true;
  } catch {
    return false;
  }
}
