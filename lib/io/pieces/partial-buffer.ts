import type { IoBuffer } from '../../buffer/io-buffer.js';
import { checkIntact } from './detached.js';
import { PieceList } from './piece-list.js';
import type { Reservations, Unfinished } from './reservations.js';
import { finishWith, Right } from './rights.js';

/** The part of an announced size that must arrive before it is believed. */
const CREDIBLE_SHARE = 1 / 8;

/**
 * A frame or a body whose bytes are still arriving. They wait in private memory until there is a
 * buffer for them: a reservation if enough have come and one can be spared, or else at the end.
 */
export class PartialBuffer implements Unfinished {
  /** How many bytes have arrived. */
  length = 0;
  reserved: Unfinished['reserved'] = undefined;
  private pieces: PieceList | undefined = undefined;
  private buffer: IoBuffer | undefined = undefined;
  private mayReserve = true;

  constructor(
    private readonly reservations: Reservations,
    /** The announced length, if there is one. */
    private readonly size: number | undefined,
  ) {
    if (size !== undefined) this.checkCanFit(size);
  }

  add(bytes: Uint8Array, right: Right): void {
    const { size } = this;
    const { length } = bytes;
    if (size === undefined) this.checkCanFit(this.length + length);
    else if (this.mayReserve && this.length + length >= size * CREDIBLE_SHARE) {
      // A reservation is tried only once, since a refusal can cost a search of the whole pool.
      this.mayReserve = false;
      const reserved = this.reservations.reserve(this, size);
      if (reserved !== undefined) this.moveTo(reserved);
    }
    checkIntact(bytes, length);
    if (this.buffer !== undefined) {
      this.buffer.putBytes(bytes);
      finishWith(bytes, right);
    } else {
      this.pieces ??= new PieceList();
      this.pieces.add(bytes, right);
    }
    this.length += length;
  }

  /** Hands over all that has arrived. With `mayWait`, a full pool gives nothing: get a buffer for `moveTo`. */
  finish(mayWait: boolean): IoBuffer | undefined {
    const { reservations, length } = this;
    if (this.buffer === undefined) {
      const fresh = mayWait ? reservations.tryAllocate(length) : reservations.allocate(length);
      if (fresh === undefined) return undefined;
      this.moveTo(fresh);
    }
    return this.takeBuffer()?.flip();
  }

  /** Takes over `buffer`. */
  moveTo(buffer: IoBuffer): void {
    this.buffer = buffer;
    this.pieces?.copyTo(buffer._remainingBytes());
    this.pieces = undefined;
    buffer.position = this.length;
  }

  evict(): void {
    const pieces = new PieceList();
    const { _lease: lease, _base: base } = this.buffer as IoBuffer;
    pieces.add(lease.region.range(base, this.length), Right.Copy);
    this.pieces = pieces;
    this.takeBuffer()?.release();
  }

  free(): void {
    this.pieces = undefined;
    this.takeBuffer()?.release();
  }

  private takeBuffer(): IoBuffer | undefined {
    const { buffer } = this;
    this.buffer = undefined;
    this.reservations.end(this);
    return buffer;
  }

  /** There is no point in reading what the whole pool cannot hold. The allocator has the words for that. */
  private checkCanFit(size: number): void {
    if (size > this.reservations.poolBytes) this.reservations.allocate(size).release();
  }
}
