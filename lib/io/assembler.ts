import type { Allocator } from '../allocation/allocator.js';
import { IoBuffer } from '../buffer/io-buffer.js';
import { Flag } from '../buffer/reference.js';
import { checkInteger, checkSize, MAX_SIZE } from '../checks.js';
import { failure, outOfRange } from '../errors.js';
import { copy } from '../memory/bulk.js';
import { type Decoder, type FrameBounds, frameTooLong, maxFrameBytesOf } from './decoders.js';

const NO_BYTES: Buffer = Buffer.alloc(0);
/** Shorter frames of a plain piece are slices of one copied block, which saves an allocation each. */
const SMALL_FRAME_BYTES = 2048;
const BLOCK_BYTES = 16 * 1024;
const MIN_CARRY_BYTES = 256;
/** A larger carry is dropped when it empties, so that one long line does not pin its size for good. */
const KEPT_CARRY_BYTES = 64 * 1024;

/** A frame of known bounds whose bytes are still arriving. */
interface Unfinished {
  header: number;
  body: IoBuffer;
  trailer: number;
}

/**
 * Turns pieces into frames, synchronously. Bytes are in one of three places:
 *
 *   piece     the latest input. A frame that lies whole in it is sliced, or copied once.
 *   carry     the start of a frame whose end is not yet known, in private memory.
 *   partial   a frame whose length is known, filled in place as pieces arrive.
 *
 * Nothing refers to a piece once `next` has returned nothing, so a source may reuse its memory.
 */
export class Assembler {
  private readonly maxFrameBytes: number;
  private readonly maxUndecided: number;
  private piece = NO_BYTES;
  private at = 0;
  /** Allocator memory with the piece's bytes from `blockStart` on: the piece itself, or a copy of some. */
  private block: IoBuffer | undefined = undefined;
  private blockStart = 0;
  private carry = NO_BYTES;
  private carried = 0;
  private seen = 0;
  private partial: Unfinished | undefined = undefined;
  /** Keeps a piece that is a buffer alive. */
  private pieceReference: IoBuffer | undefined = undefined;

  constructor(
    private readonly decoder: Decoder,
    private readonly allocator: Allocator,
  ) {
    if (typeof decoder?.measure !== 'function')
      throw outOfRange('decoder', 'a decoder, such as lines()', decoder);
    this.maxFrameBytes = maxFrameBytesOf(decoder);
    const overhead = checkSize('maxOverheadBytes', decoder.maxOverheadBytes ?? 1024);
    this.maxUndecided = Math.min(this.maxFrameBytes + overhead, MAX_SIZE - 1);
  }

  /** Call only after `next` has returned nothing. */
  feed(piece: unknown): void {
    if (piece instanceof IoBuffer) {
      this.pieceReference = piece.slice();
      this.pieceReference._setFlag(Flag.LittleEndian, false);
      this.piece = piece.bytes();
      if (piece._isShareable) this.block = this.pieceReference.acquire();
    } else if (ArrayBuffer.isView(piece)) {
      checkSize('the length of a piece', piece.byteLength);
      this.piece = Buffer.isBuffer(piece)
        ? piece
        : Buffer.from(piece.buffer, piece.byteOffset, piece.byteLength);
    } else throw outOfRange('each piece of the source', 'a Uint8Array or an IoBuffer', piece);
  }

  /** The next frame, or nothing if more input is needed. With `isLast`, there is no more. */
  next(isLast: boolean): IoBuffer | undefined {
    const frame = this.partial ? this.fill() : this.carried > 0 ? this.fromCarry(isLast) : this.fromPiece();
    if (frame !== undefined) return frame;
    if (isLast && (this.partial !== undefined || this.carried > 0)) throw this.cutShort();
    this.dropPiece();
    return undefined;
  }

  free(): void {
    this.dropPiece();
    this.partial?.body.release();
    this.partial = undefined;
    this.carry = NO_BYTES;
    this.carried = 0;
  }

  private fromPiece(): IoBuffer | undefined {
    const { piece, at } = this;
    if (at === piece.length) return undefined;
    const bounds = this.measure(piece, at, 0, false);
    if (bounds === undefined) {
      this.addToCarry(piece.length - at);
      this.seen = this.carried;
      return undefined;
    }
    const start = at + bounds.header;
    const end = start + bounds.length;
    if (end + bounds.trailer > piece.length) return this.begin(bounds) && this.fill();
    const frame = this.cut(start, end);
    this.at = end + bounds.trailer;
    return frame;
  }

  private fromCarry(isLast: boolean): IoBuffer | undefined {
    let taken = 0;
    for (;;) {
      if (this.seen === this.carried) {
        if (this.at === this.piece.length && !isLast) return undefined;
        // In growing steps, since most of the piece probably belongs to later frames.
        const step = Math.max(this.carried, MIN_CARRY_BYTES);
        taken += this.addToCarry(Math.min(this.piece.length - this.at, step, MAX_SIZE - this.carried));
      }
      const bounds = this.measure(this.carry.subarray(0, this.carried), 0, this.seen, isLast);
      if (bounds !== undefined) return this.leaveCarry(bounds, taken);
      this.seen = this.carried;
      if (isLast) return undefined;
    }
  }

  private leaveCarry(bounds: FrameBounds, taken: number): IoBuffer | undefined {
    const used = absorb(this.begin(bounds), this.carry, 0, this.carried);
    // What was copied past the frame's end is read from the piece again.
    const returned = Math.min(this.carried - used, taken);
    this.at -= returned;
    this.carry.copyWithin(0, used, this.carried - returned);
    this.carried -= used + returned;
    this.seen = 0;
    if (this.carried === 0 && this.carry.length > KEPT_CARRY_BYTES) this.carry = NO_BYTES;
    return this.fill();
  }

  private begin({ header, length, trailer }: FrameBounds): Unfinished {
    this.partial = { header, body: this.allocator.allocateUnsafe(length), trailer };
    return this.partial;
  }

  private fill(): IoBuffer | undefined {
    const partial = this.partial as Unfinished;
    this.at = absorb(partial, this.piece, this.at, this.piece.length);
    if (partial.header > 0 || partial.body.hasRemaining || partial.trailer > 0) return undefined;
    this.partial = undefined;
    return partial.body.flip();
  }

  private cut(start: number, end: number): IoBuffer {
    if (this.block === undefined || end > this.blockStart + this.block._capacity) {
      if (end - start >= SMALL_FRAME_BYTES) return this.copyOf(start, end);
      this.block?.release();
      this.block = undefined;
      this.block = this.copyOfBlock(start, end);
      this.blockStart = start;
    }
    return this.block._derive(start - this.blockStart, end - start);
  }

  /** A small allocator may have room for the frame but not for a block. */
  private copyOfBlock(start: number, frameEnd: number): IoBuffer {
    try {
      return this.copyOf(start, Math.min(start + BLOCK_BYTES, this.piece.length));
    } catch {
      return this.copyOf(start, frameEnd);
    }
  }

  private copyOf(start: number, end: number): IoBuffer {
    return this.allocator
      .allocateUnsafe(end - start)
      .putBytes(this.piece.subarray(start, end))
      .flip();
  }

  private addToCarry(length: number): number {
    const carried = this.carried + length;
    if (carried > this.carry.length) {
      const larger = Buffer.allocUnsafe(Math.min(Math.max(2 * carried, MIN_CARRY_BYTES), MAX_SIZE));
      this.carry.copy(larger, 0, 0, this.carried);
      this.carry = larger;
    }
    copy(this.piece.subarray(this.at, this.at + length), this.carry, this.carried);
    this.at += length;
    this.carried = carried;
    return length;
  }

  private measure(bytes: Buffer, start: number, seen: number, isLast: boolean): FrameBounds | undefined {
    const bounds = this.decoder.measure(bytes, start, seen, isLast);
    if (bounds === undefined) {
      if (bytes.length - start <= this.maxUndecided) return undefined;
      throw frameTooLong(`at least ${bytes.length - start}`, this.maxFrameBytes);
    }
    if (bounds?.length > this.maxFrameBytes) throw frameTooLong(String(bounds.length), this.maxFrameBytes);
    const length = checkSize("a decoder's length", bounds?.length);
    const header = checkSize("a decoder's header", bounds.header);
    const trailer = checkSize("a decoder's trailer", bounds.trailer);
    checkInteger("a decoder's header, length and trailer together", header + length + trailer, 1);
    return { header, length, trailer };
  }

  private dropPiece(): void {
    this.block?.release();
    this.pieceReference?.release();
    this.block = undefined;
    this.pieceReference = undefined;
    this.piece = NO_BYTES;
    this.at = 0;
    this.blockStart = 0;
  }

  private cutShort(): Error {
    const { partial } = this;
    const where = partial
      ? `${partial.header + partial.body.remaining + partial.trailer} bytes before the end of a frame`
      : `${this.carried} bytes into a frame`;
    return failure('ERR_BAD_DATA', `the input ended ${where}. It was cut short, or the framing is wrong.`);
  }
}

/** Gives a partial frame what it lacks from a range of bytes. Returns where it stopped. */
function absorb(partial: Unfinished, bytes: Buffer, start: number, end: number): number {
  const header = Math.min(partial.header, end - start);
  const bodyStart = start + header;
  const bodyEnd = Math.min(bodyStart + partial.body.remaining, end);
  const trailer = Math.min(partial.trailer, end - bodyEnd);
  partial.header -= header;
  if (bodyEnd > bodyStart) partial.body.putBytes(bytes.subarray(bodyStart, bodyEnd));
  partial.trailer -= trailer;
  return bodyEnd + trailer;
}
