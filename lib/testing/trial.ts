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

  constructor(readonly allocator: Allocator) {}

  /** Allocates and fills a buffer, or returns nothing if the allocator is full. */
  add(size: number): Sample | undefined {
    let buffer: IoBuffer;
    try {
      buffer = this.allocator.allocate(size);
    } catch (error) {
      if (hasCode(error, 'ERR_POOL_EXHAUSTED')) return undefined;
      throw error;
    }
    const sample = { buffer, stamp: (this.stamps++ % 255) + 1 };
    const others = [...this.samples];
    this.samples.add(sample);
    for (const other of others) checkApart(buffer.bytes(), other.buffer.bytes());
    if (buffer.capacity !== size) throw new Error(`allocate(${size}) gave ${buffer.capacity} bytes`);
    if (buffer.bytes().some((byte) => byte !== 0)) throw new Error(`allocate(${size}) was not zeroed`);
    buffer.sweep(sample.stamp);
    return sample;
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
