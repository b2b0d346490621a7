/** Knows a view of an allocator's memory from a view of any other, so that one is not sent on as if it were safe. */
import { warnOnce } from '../errors.js';
import type { Region } from './region.js';

export type Part = readonly [start: number, end: number];

const WHOLE: readonly Part[] = [[0, Number.POSITIVE_INFINITY]];
/** Each message brings a new wrapper for the same memory, and this knows only those of this thread's buffers. */
const exposed = new WeakMap<ArrayBufferLike, readonly Part[]>();

/** Call before a view of an allocator's region leaves the library. Most regions never do, and pay nothing. */
export function expose(region: Region): void {
  if (region.isExposed) return;
  region.isExposed = true;
  // A custom allocator may draw on a pool in brought memory, whose other parts stay other people's.
  if (!covers(region.memory, [region.start, region.start + region.bytes.length]))
    exposed.set(region.memory, WHOLE);
}

/** Notes that a part of some memory is an allocator's. The rest stays other people's. */
export function exposePart(memory: ArrayBufferLike, part: Part): void {
  if (!covers(memory, part)) exposed.set(memory, [...(exposed.get(memory) ?? []), part]);
}

function covers(memory: ArrayBufferLike, part: Part): boolean {
  return exposed.get(memory)?.some(([start, end]) => start <= part[0] && part[1] <= end) === true;
}

/** The parts of some memory that are allocators', if any are. */
export function exposedPartsOf(memory: unknown): readonly Part[] | undefined {
  return exposed.get(memory as ArrayBufferLike);
}

export function isAllocatorMemory(memory: ArrayBufferLike, at: number, length: number): boolean {
  return exposed.get(memory)?.some(([start, end]) => at < end && start < at + Math.max(length, 1)) === true;
}

/** A view does not tell which buffer it came from, so a wrapper cannot take a reference, and can only warn. */
export function warnOfWrappedView(memory: ArrayBufferLike, at: number, length: number): void {
  if (!isAllocatorMemory(memory, at, length)) return;
  warnOnce(
    'SLABPOOL_UNHELD_VIEW',
    "IoBuffer.wrap was given a view of an allocator's memory. It holds no reference, so it may show another " +
      "buffer's bytes after the release. Use slice(), or pass an onFree that releases the view's buffer.",
    'a wrapped view',
  );
}
