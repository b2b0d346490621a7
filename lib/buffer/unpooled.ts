/** Leases on memory that no allocator manages. */
import { refusedBySystem, warnOfCallback } from '../errors.js';
import { Region } from '../memory/region.js';
import { Absent, Lease, type Recycler } from '../ownership/lease.js';

class Unpooled implements Recycler {
  readonly store = undefined;

  // As a function in an own field, `onFree` also makes a structured clone of a buffer fail, as it should.
  constructor(private readonly onFree: () => void) {}

  end(): void {
    try {
      this.onFree();
    } catch (error) {
      warnOfCallback('onFree', error);
    }
  }
}

const GARBAGE_COLLECTED = new Unpooled(() => {});

export function wrappedLease(
  memory: ArrayBufferLike,
  start: number,
  length: number,
  onFree?: () => void,
): Lease {
  const recycler = onFree === undefined ? GARBAGE_COLLECTED : new Unpooled(onFree);
  return new Lease(recycler, Absent.Chunk, new Region(memory, start, length), 0, length);
}

export function heapLease(size: number): Lease {
  try {
    return wrappedLease(new ArrayBuffer(size), 0, size);
  } catch (cause) {
    throw refusedBySystem(size, cause);
  }
}
