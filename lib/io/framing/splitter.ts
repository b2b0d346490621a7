import { checkInteger, checkSize, MAX_SIZE } from '../../checks.js';
import { type Decoder, type FrameBounds, frameTooLong, maxFrameBytesOf } from './decoders.js';

/** A decoder at work on one source. Its bounds can be trusted. */
export interface Splitter {
  /** Set if frames are to be converted. Each then lies whole in the bytes that it was measured in. */
  readonly transcoder: { toUtf8(frame: Buffer, offset: number): Buffer } | undefined;
  /** How many bytes the input may end with that are no frame: a byte-order mark with no text after it. */
  readonly markBytes: number;
  /** As in a `Decoder`, but the bounds last only until the next call. With `isText`, the source gave a string. */
  measure(
    bytes: Buffer,
    start: number,
    seen: number,
    isLast: boolean,
    isText: boolean,
  ): FrameBounds | undefined;
}

/** Holds any decoder to its contract and its limits. */
export class CheckedSplitter implements Splitter {
  readonly transcoder = undefined;
  readonly markBytes = 0;
  private readonly maxFrameBytes: number;
  private readonly maxUndecided: number;
  private readonly checked: FrameBounds = { header: 0, length: 0, trailer: 0 };

  constructor(private readonly decoder: Decoder) {
    this.maxFrameBytes = maxFrameBytesOf(decoder);
    const overhead = checkSize('maxOverheadBytes', decoder.maxOverheadBytes ?? 1024);
    this.maxUndecided = Math.min(this.maxFrameBytes + overhead, MAX_SIZE - 1);
  }

  measure(bytes: Buffer, start: number, seen: number, isLast: boolean): FrameBounds | undefined {
    const bounds = this.decoder.measure(bytes, start, seen, isLast);
    if (bounds === undefined) {
      if (bytes.length - start <= this.maxUndecided) return undefined;
      throw frameTooLong(`at least ${bytes.length - start}`, this.maxFrameBytes);
    }
    const length = bounds?.length;
    if (length > this.maxFrameBytes) throw frameTooLong(String(length), this.maxFrameBytes);
    const { checked } = this;
    checked.length = checkSize("a decoder's length", length);
    checked.header = checkSize("a decoder's header", bounds.header);
    checked.trailer = checkSize("a decoder's trailer", bounds.trailer);
    const size = checked.header + checked.length + checked.trailer;
    checkInteger("a decoder's header, length and trailer together", size, 1);
    return checked;
  }
}
