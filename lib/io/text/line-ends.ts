import { MAX_SIZE } from '../../checks.js';
import { type FrameBounds, frameTooLong } from '../framing/decoders.js';

const LF = 0x0a;
export const CR = 0x0d;
export const CR_ADVICE = "If its lines end with CR alone, use delimited({ delimiter: '\\r' })";

/**
 * Finds line ends before any decoding, so that offsets in errors, and bytes that are put back, are the
 * input's own. In every encoding but UTF-16, the bytes of LF and CR are never part of another character.
 */
export class LineEnds {
  readonly isUtf16: boolean;
  /** Which byte of a unit is its low one. */
  private readonly lowByte: number;
  /** A longer line cannot come within `maxFrameBytes` as UTF-8. */
  private readonly maxInputBytes: number;

  constructor(
    encoding: string | undefined,
    private readonly maxFrameBytes: number,
  ) {
    this.isUtf16 = encoding === 'utf-16le' || encoding === 'utf-16be';
    this.lowByte = encoding === 'utf-16be' ? 1 : 0;
    // The margin leaves room in one buffer for a byte-order mark and a line's end.
    this.maxInputBytes = Math.min(maxFrameBytes * maxShrinkage(encoding), MAX_SIZE - 8);
  }

  measure(bytes: Buffer, start: number, seen: number, isLast: boolean): FrameBounds | undefined {
    const unit = this.isUtf16 ? 2 : 1;
    const found = this.indexOf(bytes, LF, start + (seen & -unit));
    const isOpen = found < 0 && !isLast;
    // Half a unit, like a CR, may yet turn out to be part of the line's end.
    const end = found >= 0 ? found : isOpen ? start + ((bytes.length - start) & -unit) : bytes.length;
    const endsInCr = end > start && (found >= 0 || isOpen) && this.isAt(bytes, CR, end - unit);
    const length = end - start - (endsInCr ? unit : 0);
    if (length > this.maxInputBytes) {
      const hasCr = this.indexOf(bytes.subarray(0, start + length), CR, start) >= 0;
      throw frameTooLong(`at least ${length}`, this.maxFrameBytes, hasCr ? CR_ADVICE : undefined);
    }
    return isOpen ? undefined : { header: 0, length, trailer: found < 0 ? 0 : found + unit - start - length };
  }

  /** Where an ASCII character is, or −1. A unit begins at `from`. */
  indexOf(bytes: Buffer, character: number, from: number): number {
    let found = bytes.indexOf(character, from);
    if (!this.isUtf16) return found;
    for (; found >= 0; found = bytes.indexOf(character, found + 1)) {
      const at = found - this.lowByte;
      if ((at - from) % 2 === 0 && this.isAt(bytes, character, at)) return at;
    }
    return -1;
  }

  private isAt(bytes: Buffer, character: number, at: number): boolean {
    return bytes[at + this.lowByte] === character && (!this.isUtf16 || bytes[at + 1 - this.lowByte] === 0);
  }
}

/** At most how many bytes of input make one of UTF-8. ISO-2022-JP can put an escape before every character. */
function maxShrinkage(encoding: string | undefined): number {
  return encoding === undefined || encoding === 'utf-8' ? 1 : encoding === 'iso-2022-jp' ? 8 : 2;
}
