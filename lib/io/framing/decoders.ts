import { checkOptions, checkSize } from '../../checks.js';
import { failure } from '../../errors.js';
import { warnOfMisspeltOptions } from '../../option-names.js';
import { delimiterBytes } from '../delimiter.js';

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

export function maxFrameBytesOf(options: DecoderOptions | undefined): number {
  const { maxFrameBytes = 16 * 2 ** 20 } = checkOptions(options);
  return checkSize('maxFrameBytes', maxFrameBytes);
}

export function frameTooLong(length: string, maxFrameBytes: number, advice = 'Check the framing'): Error {
  const problem = `a frame of ${length} bytes is over the limit of ${maxFrameBytes}`;
  return failure('ERR_FRAME_TOO_LONG', `${problem}. ${advice}, or raise maxFrameBytes.`);
}

/** A decoder of frames that each end with `delimiter`: a byte, bytes, or UTF-8 text. It is stripped. */
export function delimited(options: DecoderOptions & { delimiter: number | string | Uint8Array }): Decoder {
  const maxFrameBytes = maxFrameBytesOf(options);
  const delimiter = delimiterBytes('delimiter', checkOptions(options).delimiter);
  warnOfMisspeltOptions('delimited', options, ['maxFrameBytes', 'delimiter']);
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
