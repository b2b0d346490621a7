import type { IoBuffer } from '../../buffer/io-buffer.js';
import { MAX_SIZE } from '../../checks.js';
import { failure } from '../../errors.js';
import { copy } from '../../memory/bulk.js';
import { checkIntact, isIntact } from '../pieces/detached.js';
import { PartialBuffer } from '../pieces/partial-buffer.js';
import { Piece } from '../pieces/piece.js';
import type { Reservations } from '../pieces/reservations.js';
import { Right } from '../pieces/rights.js';
import type { FrameBounds } from './decoders.js';
import type { Consumer } from './frame-iterator.js';
import type { Splitter } from './splitter.js';

const NO_BYTES: Buffer = Buffer.alloc(0);
const MIN_CARRY_BYTES = 256;
/** A larger carry is dropped when it empties, so that one long line does not pin its size for good. */
const KEPT_CARRY_BYTES = 64 * 1024;

/** A frame of known bounds, and how many bytes of each part are still to come. */
interface PartialFrame extends FrameBounds {
  body: PartialBuffer;
}

/**
 * Turns pieces into frames, synchronously. Bytes are in one of three places:
 *
 *   piece     the latest input. A frame that lies whole in it is sliced, or copied once.
 *   carry     the start of a frame whose end is not yet known, in private memory.
 *   partial   a frame whose length is known, and which lacks bytes or room.
 */
export class Assembler implements Consumer {
  readonly piece = new Piece();
  readonly isFinished = false;
  consumed = 0;
  needsRoom: PartialBuffer | undefined = undefined;
  private carry = NO_BYTES;
  private carried = 0;
  private seen = 0;
  private partial: PartialFrame | undefined = undefined;

  constructor(
    private readonly splitter: Splitter,
    readonly reservations: Reservations,
    private readonly waitsForRoom: boolean,
  ) {}

  next(isLast: boolean): IoBuffer | undefined {
    const frame = this.partial ? this.fill() : this.carried > 0 ? this.fromCarry(isLast) : this.fromPiece();
    if (frame !== undefined || !isLast || this.needsRoom !== undefined) return frame;
    if (this.partial !== undefined || this.carried > this.splitter.markBytes) throw this.cutShort();
    return undefined;
  }

  free(): void {
    this.partial?.body.free();
    this.partial = undefined;
    this.carry = NO_BYTES;
    this.carried = 0;
  }

  private fromPiece(): IoBuffer | undefined {
    const { piece } = this;
    if (piece.remaining === 0) return undefined;
    const bounds = this.measure(piece.bytes, piece.at, 0, false);
    if (bounds === undefined) {
      this.addToCarry(piece.remaining);
      this.seen = this.carried;
      return undefined;
    }
    const start = piece.at + bounds.header;
    const end = start + bounds.length;
    if (end + bounds.trailer > piece.length) return this.begin(bounds) && this.fill();
    piece.at = end + bounds.trailer;
    const slice = this.splitter.transcoder ? undefined : piece.slice(start, end, this.reservations.core);
    return slice ?? this.copyOf(piece.bytes.subarray(start, end), bounds);
  }

  private fromCarry(isLast: boolean): IoBuffer | undefined {
    let taken = 0;
    for (;;) {
      if (this.seen === this.carried) {
        if (this.piece.remaining === 0 && !isLast) return undefined;
        // The carry grows in steps, since most of the piece probably belongs to later frames.
        const step = Math.max(this.carried, MIN_CARRY_BYTES);
        taken += this.addToCarry(Math.min(this.piece.remaining, step, MAX_SIZE - this.carried));
      }
      const bounds = this.measure(this.carry.subarray(0, this.carried), 0, this.seen, isLast);
      if (bounds !== undefined) return this.leaveCarry(bounds, taken);
      this.seen = this.carried;
      if (isLast) return undefined;
    }
  }

  private leaveCarry(bounds: FrameBounds, taken: number): IoBuffer | undefined {
    const { carry, carried } = this;
    const end = bounds.header + bounds.length;
    const used = Math.min(end + bounds.trailer, carried);
    const isWhole = used === end + bounds.trailer;
    if (!isWhole) absorb(this.begin(bounds), carry, 0, carried, Right.Copy);
    const frame = isWhole ? this.copyOf(carry.subarray(bounds.header, end), bounds) : undefined;
    // What was copied past the frame's end is read from the piece again.
    const returned = Math.min(carried - used, taken);
    this.piece.at -= returned;
    this.carried -= used + returned;
    this.seen = 0;
    if (this.carried > 0) carry.copyWithin(0, used, used + this.carried);
    else if (carry.length > KEPT_CARRY_BYTES) this.carry = NO_BYTES;
    return isWhole ? frame : this.fill();
  }

  private begin({ header, length, trailer }: FrameBounds): PartialFrame {
    this.partial = { header, length, trailer, body: new PartialBuffer(this.reservations, length) };
    return this.partial;
  }

  private fill(): IoBuffer | undefined {
    const { piece } = this;
    const partial = this.partial as PartialFrame;
    const { bytes, at } = piece;
    piece.at += Math.min(sizeOf(partial), piece.remaining);
    absorb(partial, bytes, at, piece.at, piece.right);
    if (sizeOf(partial) > 0) return undefined;
    const frame = partial.body.finish(this.waitsForRoom);
    this.needsRoom = frame === undefined ? partial.body : undefined;
    if (frame !== undefined) this.partial = undefined;
    return frame;
  }

  /** The frame last measured, whose bytes are all here. */
  private copyOf(input: Buffer, bounds: FrameBounds): IoBuffer | undefined {
    const { reservations } = this;
    const offset = this.consumed - bounds.trailer - bounds.length;
    const bytes = this.splitter.transcoder?.toUtf8(input, offset) ?? input;
    const { length } = bytes;
    const frame = this.waitsForRoom ? reservations.tryAllocate(length) : reservations.allocate(length);
    if (!isIntact(bytes, length)) frame?.release();
    checkIntact(bytes, length);
    if (frame !== undefined) return frame.putBytes(bytes).flip();
    const partial = this.begin({ header: 0, length, trailer: 0 });
    absorb(partial, bytes, 0, length, Right.Copy);
    this.needsRoom = partial.body;
    return undefined;
  }

  private addToCarry(length: number): number {
    const carried = this.carried + length;
    if (carried > this.carry.length) {
      // Decoders see the carry, so it is no part of Node's pool of buffers.
      const larger = Buffer.allocUnsafeSlow(Math.min(Math.max(2 * carried, MIN_CARRY_BYTES), MAX_SIZE));
      this.carry.copy(larger, 0, 0, this.carried);
      this.carry = larger;
    }
    copy(this.piece.take(length), this.carry, this.carried);
    this.carried = carried;
    return length;
  }

  private measure(bytes: Buffer, start: number, seen: number, isLast: boolean): FrameBounds | undefined {
    const { length } = bytes;
    const bounds = this.splitter.measure(bytes, start, seen, isLast, this.piece.isText);
    checkIntact(bytes, length);
    if (bounds !== undefined) this.consumed += sizeOf(bounds);
    return bounds;
  }

  private cutShort(): Error {
    const where = this.partial
      ? `${sizeOf(this.partial)} bytes before the end of a frame`
      : `${this.carried} bytes into a frame`;
    return failure('ERR_BAD_DATA', `the input ended ${where}. It was cut short, or the framing is wrong.`);
  }
}

function sizeOf({ header, length, trailer }: FrameBounds): number {
  return header + length + trailer;
}

/** Gives an unfinished frame a range of bytes, all of which it lacks. */
function absorb(partial: PartialFrame, bytes: Buffer, start: number, end: number, right: Right): void {
  const header = Math.min(partial.header, end - start);
  const from = start + header;
  const length = Math.min(partial.length, end - from);
  partial.header -= header;
  partial.length -= length;
  partial.trailer -= end - from - length;
  if (length > 0)
    partial.body.add(length < bytes.length ? bytes.subarray(from, from + length) : bytes, right);
}
