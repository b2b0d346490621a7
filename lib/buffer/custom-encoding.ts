import { describe, failure, messageOf } from '../errors.js';
import { copy, copyOf, copyOut } from '../memory/bulk.js';
import type { Codec } from './codec.js';
import { malformed, unencodable } from './malformed.js';
import { plainBytes } from './sources.js';

/** An encoding of your own. Text that does not survive `decode(encode(text))` is refused. */
export interface CustomEncoding {
  encode(text: string): Uint8Array;
  decode(bytes: Buffer): string;
}

const MAX_CHARACTER_BYTES = 4;

/** Libraries replace what they cannot convert and do not say so. Converting back shows it. */
export function customCodec(encoding: CustomEncoding): Codec {
  const name = 'the custom encoding';
  let encoded: Uint8Array;
  const encode = (text: string): Uint8Array => {
    const result = encoding.encode(text);
    const bytes = plainBytes(result);
    if (bytes === undefined) throw new TypeError(`encode() returned ${describe(result)}, not a Uint8Array`);
    return bytes;
  };
  return {
    unit: 1,
    measure(text) {
      let back: string;
      try {
        encoded = copyOf(encode(text));
        back = encoding.decode(copyOf(encoded));
      } catch (cause) {
        throw failure('ERR_BAD_DATA', `${name} refused the text: ${messageOf(cause)}`, { cause });
      }
      if (back === text) return encoded.length;
      let index = 0;
      while (index < text.length - 1 && text[index] === back?.[index]) index++;
      if (text !== '') throw unencodable(name, text, index);
      throw failure('ERR_BAD_DATA', `${name} does not give empty text back. Check its encode and decode.`);
    },
    write: (_text, region, at) => copy(encoded, region.bytes, at),
    read(region, at, length) {
      const bytes = copyOut(region, at, length);
      let text: unknown;
      try {
        text = encoding.decode(copyOf(bytes));
      } catch (cause) {
        throw malformed(`in ${name} (${messageOf(cause)})`, bytes, longestDecodable(encoding, bytes), {
          cause,
        });
      }
      let back: Uint8Array;
      try {
        if (typeof text !== 'string')
          throw new TypeError(`decode() returned ${describe(text)}, not a string`);
        if (!text.includes('\ufffd')) return text;
        back = encode(text);
      } catch (cause) {
        throw failure('ERR_BAD_DATA', `${name} failed on ${length} bytes: ${messageOf(cause)}`, { cause });
      }
      if (bytes.equals(back)) return text;
      const offset = bytes.findIndex((byte, index) => byte !== back[index]);
      throw malformed(`in ${name}`, bytes, offset < 0 ? length - 1 : offset);
    },
  };
}

/** For a `decode` that only throws. A start that it refuses may merely end inside a character. */
function longestDecodable(encoding: CustomEncoding, bytes: Buffer): number {
  const decodesFrom = (least: number): boolean => {
    for (let end = least; end < Math.min(least + MAX_CHARACTER_BYTES, bytes.length); end++) {
      try {
        encoding.decode(copyOf(bytes.subarray(0, end)));
        return true;
      } catch {
        // Try with a byte more.
      }
    }
    return false;
  };
  let good = 0;
  for (let bad = bytes.length; bad - good > 1; ) {
    const middle = (good + bad) >>> 1;
    if (decodesFrom(middle)) good = middle;
    else bad = middle;
  }
  return good;
}
