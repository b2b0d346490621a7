import { IoBuffer } from '../buffer/io-buffer.js';
import { Flag } from '../buffer/reference.js';
import type { Region } from '../memory/region.js';
import type { Lease } from '../ownership/lease.js';

/**
 * A stretch of a composite's indices, and the memory behind it. It counts as one of its lease's
 * buffers, at under half the size of a slice: long composites are paid for in garbage collection.
 */
export class Component {
  /** Add it to an index of the composite to get a place in the region. */
  readonly shift: number;
  readonly isReadOnly: boolean;
  readonly lease: Lease;

  /** The byte at the buffer's position is the composite's `start`. */
  constructor(
    buffer: IoBuffer,
    public start: number,
    public end: number,
  ) {
    this.lease = buffer._ownLease();
    this.shift = buffer._base + buffer._position - start;
    this.isReadOnly = buffer.isReadOnly;
    this.lease.buffers++;
  }

  get region(): Region {
    return this.lease.region;
  }

  /** It can run users' code: do it last. */
  release(): void {
    this.lease.references?.drop(this);
    this.lease.release();
  }

  /** A new reference to the bytes from `start` to `end`. */
  slice(start: number, end: number): IoBuffer {
    const flags = this.isReadOnly ? Flag.Derived | Flag.ReadOnly : Flag.Derived;
    return new IoBuffer(this.lease, (start + this.shift) | 0, (end - start) | 0, flags);
  }

  bytes(start: number, end: number): Buffer {
    return this.region.slice(start + this.shift, end - start);
  }

  range(start: number, end: number): Uint8Array {
    return this.region.range(start + this.shift, end - start);
  }
}
