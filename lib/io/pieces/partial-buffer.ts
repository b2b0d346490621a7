import type { IoBuffer } from '../../buffer/io-buffer.js';
import { checkIntact } from './detached.js';
import { ChunkList } from './piece-list.js';
import type { Holder, Reservations } from './reservations.js';
import { finishWith, Tenure } from './rights.js';

/** The part of an announced size that must arrive before it is believed. */
const CREDIBLE_SHARE = 1 / 8;

/**
 * A frame or a body whose bytes are still arriving. They wait in private memory until there is a
 * buffer for them: a reservation if enough have come and one can be spared, or else at the end.
 */
export class PartialBuffer implements Holder {
  /** How many bytes have arrived. */
  length = 0;
  reserved: Holder['reserved'] = undefined;
  private chunks: ChunkList | undefined = undefined;
  private buffer: IoBuffer | undefined = undefined;
  private mayReserve = true;

  constructor(
    private readonly reservations: Reservations,
    /** The announced length, if there is one. */
    private readonly size: number | undefined,
  ) {
    if (size !== undefined) this.checkCanFit(size);
  }

  add(bytes: Uint8Array, tenure: Tenure): void {
    const { size } = this;
    const { length } = bytes;
    if (size === undefined) this.checkCanFit(this.length + length);
    else if (this.mayReserve && this.length + length >= size * CREDIBLE_SHARE) {
      // Only once, since a refusal can cost a search of the whole pool.
      this.mayReserve = false;
      const reserved = this.reservations.reserve(this, size);
      if (reserved !== undefined) this.moveTo(reserved);
    }
    checkIntact(bytes, length);
    if (this.buffer !== undefined) {
      this.buffer.putBytes(bytes);
      finishWith(bytes, tenure);
    } else {
      this.chunks ??= new ChunkList();
      this.chunks.add(bytes, tenure);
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
    this.chunks?.copyTo(buffer._remainingBytes());
    this.chunks = undefined;
    buffer.position = this.length;
  }

  evict(): void {
    const chunks = new ChunkList();
    const { _lease: lease, _base: base } = this.buffer as IoBuffer;
    chunks.add(lease.region.range(base, this.length), Tenure.Borrowed);
    this.chunks = chunks;
    this.takeBuffer()?.release();
  }

  free(): void {
    this.chunks = undefined;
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
