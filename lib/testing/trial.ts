import { hasCode } from '../errors.js';
import type { Allocator, IoBuffer } from '../index.js';

/** A buffer, and the byte that it was filled with. */
export interface Sample {
  buffer: IoBuffer;
  stamp: number;
}

/** An allocator under test, and the buffers that the test holds. Its methods throw what they find wrong. */
export class Trial {
  readonly samples = new Set<Sample>();
  private stamps = 0;
  private largestServed = 1;
  private smallestThrown: { size: number; error?: unknown } = { size: Number.POSITIVE_INFINITY };

  constructor(readonly allocator: Allocator) {}

  /** Allocates and fills a buffer, or returns nothing if the allocator refuses. */
  add(size: number): Sample | undefined {
    const buffer = this.unlessRefused(size, () => this.allocator.allocate(size));
    if (buffer === undefined) return undefined;
    const sample = { buffer, stamp: (this.stamps++ % 255) + 1 };
    const others = [...this.samples];
    this.samples.add(sample);
    this.largestServed = Math.max(this.largestServed, size);
    if (size >= this.smallestThrown.size) throw this.smallestThrown.error;
    for (const other of others) checkApart(buffer.bytes(), other.buffer.bytes());
    if (buffer.capacity !== size) throw new Error(`allocate(${size}) gave ${buffer.capacity} bytes`);
    if (buffer.bytes().some((byte) => byte !== 0)) throw new Error(`allocate(${size}) was not zeroed`);
    buffer.sweep(sample.stamp);
    return sample;
  }

  /** `obtain` may throw for a size that is too large ever to serve. It must then serve none that is as large. */
  unlessRefused<Result>(size: number, allocate: () => Result): Result | undefined {
    try {
      return allocate();
    } catch (error) {
      if (hasCode(error, 'ERR_POOL_EXHAUSTED')) return undefined;
      const hasObtainThrown = hasCode(error, 'ERR_BAD_ALLOCATOR') && 'cause' in (error as Error);
      if (!hasObtainThrown || size <= this.largestServed) throw error;
      if (size < this.smallestThrown.size) this.smallestThrown = { size, error };
      return undefined;
    }
  }

  /** The largest of a few sizes that fits. */
  addAny(): Sample {
    for (const size of [64, 8, 1]) {
      const sample = this.add(size);
      if (sample !== undefined) return sample;
    }
    throw new Error(`it has no room for one byte, with ${this.samples.size} buffers live`);
  }

  remove(sample: Sample): void {
    this.samples.delete(sample);
    sample.buffer.free();
  }

  removeAll(): void {
    for (const sample of this.samples) this.remove(sample);
  }

  verify(): void {
    for (const { buffer, stamp } of this.samples) {
      const index = buffer.bytes().findIndex((byte) => byte !== stamp);
      if (index >= 0)
        throw new Error(`byte ${index} of a live buffer was overwritten, so some memory overlaps it`);
    }
  }
}

function checkApart(fresh: Buffer, live: Buffer): void {
  const start = Math.max(fresh.byteOffset, live.byteOffset);
  const end = Math.min(fresh.byteOffset + fresh.length, live.byteOffset + live.length);
  if (fresh.buffer !== live.buffer || start >= end) return;
  const what =
    fresh.byteOffset === live.byteOffset
      ? 'handed out live memory again, which overlaps'
      : 'returned memory that overlaps';
  throw new Error(
    `obtain(${fresh.length}) ${what} a buffer in use by ${end - start} bytes at offset ${start}`,
  );
}
