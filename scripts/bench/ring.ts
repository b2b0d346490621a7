import type { Allocator, IoBuffer } from 'slabpool';
import { keep } from './harness.js';

export const LIVE = 256;

/** Returns a loop that replaces the oldest of 256 live buffers. */
export function unsafeRing(allocator: Allocator, size: number): (count: number) => void {
  const ring = keep(Array.from({ length: LIVE }, () => allocator.allocateUnsafe(size)));
  return (count) => turn(allocator, ring, size, count);
}

function turn(allocator: Allocator, ring: IoBuffer[], size: number, count: number): void {
  for (let index = 0; index < count; index++) {
    ring[index & 255].release();
    ring[index & 255] = allocator.allocateUnsafe(size);
  }
}
