import { isUint8Array } from 'node:util/types';
import { type ByteOrder, isLittleEndian } from '../buffer/position.js';
import { checkChoice, checkInteger, checkOptions, checkSize, MAX_SIZE } from '../checks.js';
import { failure, outOfRange } from '../errors.js';

/** How the next bytes divide: `header` to drop, `length` to hand over as the frame, and `trailer` to drop. */
export interface FrameBounds {
  header: number;
  length: number;
  trailer: number;
}

/** Says where frames end. It keeps no state, so one decoder serves any number of sources. */
export interface Decoder {
  /** A longer frame is `ERR_FRAME_TOO_LONG`. 16 MiB by default. */
  readonly maxFrameBytes?: number;
  /** How far past `maxFrameBytes` the input may run before `measure` has an answer. 1 KiB by default. */
  readonly maxOverheadBytes?: number;
  /**
   * The bounds of the frame that begins at `bytes[start]`, or `undefined` until enough has arrived
   * to tell. They may reach past the end of `bytes`. An earlier call found no answer in the first
   * `seen` bytes of this frame. `isLast` means that no more will come. Do not keep `bytes`.
   */
  measure(bytes: Buffer, start: number, seen: number, isLast: boolean): FrameBounds | undefined;
}

/** Options of every decoder. */
export interface DecoderOptions {
  /** The longest frame, as handed over. 16 MiB by default. */
  maxFrameBytes?: number;
}

/** Options of `lengthField`. A frame is `offset + size + value + adjustment` bytes, less its first `strip`. */
export interface LengthFieldOptions extends DecoderOptions {
  /** Bytes before the field: 0 by default. */
  offset?: number;
  /** Bytes in the field, which is unsigned: 1, 2, 3, 4 (the default) or 8. */
  size?: number;
  /** `'BE'` by default. */
  order?: ByteOrder;
  /** 0 by default. Negative if the value counts the header too. */
  adjustment?: number;
  /** `offset + size` by default. */
  strip?: number;
}

export function maxFrameBytesOf(options: DecoderOptions | undefined): number {
  const { maxFrameBytes = 16 * 2 ** 20 } = checkOptions(options);
  return checkSize('maxFrameBytes', maxFrameBytes);
}

export function frameTooLong(length: string, maxFrameBytes: number): Error {
  const problem = `a frame of ${length} bytes is over the limit of ${maxFrameBytes}`;
  return failure('ERR_FRAME_TOO_LONG', `${problem}. Check the framing, or raise maxFrameBytes.`);
}

const LF = 0x0a;
const CR = 0x0d;

/** A decoder of LF or CRLF lines, without their ends. The last line needs none. */
export function lines(options?: DecoderOptions): Decoder {
  const maxFrameBytes = maxFrameBytesOf(options);
  return {
    maxFrameBytes,
    measure(bytes, start, seen, isLast) {
      const found = bytes.indexOf(LF, start + seen);
      if (found < 0 && isLast) return { header: 0, length: bytes.length - start, trailer: 0 };
      const end = found < 0 ? bytes.length : found;
      const length = end > start && bytes[end - 1] === CR ? end - start - 1 : end - start;
      if (found >= 0) return { header: 0, length, trailer: found + 1 - start - length };
      if (length > maxFrameBytes) throw frameTooLong(`at least ${length}`, maxFrameBytes);
      return undefined;
    },
  };
}

/** A decoder of frames that each end with `delimiter`: a byte, bytes, or UTF-8 text. It is stripped. */
export function delimited(options: DecoderOptions & { delimiter: number | string | Uint8Array }): Decoder {
  const maxFrameBytes = maxFrameBytesOf(options);
  const delimiter = delimiterBytes(checkOptions(options).delimiter);
  const needle = delimiter.length === 1 ? delimiter[0] : delimiter;
  return {
    maxFrameBytes,
    maxOverheadBytes: delimiter.length,
    measure(bytes, start, seen) {
      const found = bytes.indexOf(needle, start + Math.max(seen - delimiter.length + 1, 0));
      if (found >= 0) return { header: 0, length: found - start, trailer: delimiter.length };
      // Past the limit, the only hope is that the last bytes are the start of a delimiter.
      for (let at = start + maxFrameBytes; at >= Math.max(start, bytes.length - delimiter.length + 1); at--) {
        if (at >= bytes.length || delimiter.compare(bytes, at, bytes.length, 0, bytes.length - at) === 0)
          return undefined;
      }
      throw frameTooLong(`more than ${maxFrameBytes}`, maxFrameBytes);
    },
  };
}

function delimiterBytes(delimiter: unknown): Buffer {
  if (typeof delimiter === 'number') return Buffer.of(checkInteger('delimiter', delimiter, -128, 255));
  const isUsable = typeof delimiter === 'string' ? delimiter.isWellFormed() : isUint8Array(delimiter);
  const bytes = isUsable ? Buffer.from(delimiter as string) : undefined;
  if (bytes !== undefined && bytes.length > 0) return bytes;
  throw outOfRange('delimiter', 'a byte, or text or bytes that are not empty', delimiter);
}

/** A decoder of frames that give their own length. */
export function lengthField(options?: LengthFieldOptions): Decoder {
  const maxFrameBytes = maxFrameBytesOf(options);
  const { offset = 0, size = 4, order = 'BE', adjustment = 0, strip } = checkOptions(options);
  const fieldEnd = checkSize('offset', offset) + checkChoice('size', size, [1, 2, 3, 4, 8]);
  const header = strip === undefined ? fieldEnd : checkSize('strip', strip);
  const step = isLittleEndian(order) ? -1 : 1;
  const highByte = step > 0 ? offset : fieldEnd - 1;
  checkInteger('adjustment', adjustment, -MAX_SIZE, MAX_SIZE);
  return {
    maxFrameBytes,
    maxOverheadBytes: fieldEnd,
    measure(bytes, start) {
      if (bytes.length - start < fieldEnd) return undefined;
      // Past 2⁵³ this rounds, but is then far over any limit.
      let value = 0;
      for (let index = 0; index < size; index++) value = value * 256 + bytes[start + highByte + index * step];
      const total = fieldEnd + value + adjustment;
      if (total >= fieldEnd && total >= header) return { header, length: total - header, trailer: 0 };
      const problem = `a length of ${value} makes a frame of ${total} bytes, with a header of ${Math.max(fieldEnd, header)}`;
      throw failure('ERR_BAD_DATA', `${problem}. Check the sender, and the adjustment and strip options.`);
    },
  };
}
