/** Knows a view of an allocator's memory from a view of any other, so that one is not sent on as if it were safe. */
import type { Region } from './region.js';

const exposed = new WeakSet<ArrayBufferLike>();

/** Call before a view of an allocator's region leaves the library. Most regions never do, and pay nothing. */
export function expose(region: Region): void {
  if (region.isExposed) return;
  region.isExposed = true;
  exposed.add(region.memory);
}

/** Each message brings a new wrapper for the same memory, and this knows only those of this thread's buffers. */
export function isAllocatorMemory(memory: ArrayBufferLike): boolean {
  return exposed.has(memory);
}
