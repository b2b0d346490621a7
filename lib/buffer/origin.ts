/** Which allocator a buffer came from, and which one serves when none is named. */
import type { Allocator } from '../allocation/allocator.js';
import { outOfRange } from '../errors.js';
import { factory } from '../ownership/factory.js';
import type { Lease } from '../ownership/lease.js';

/** Where a buffer's memory came from. */
export interface Origin {
  /** The allocator as this thread sees it; `undefined` for wrapped and heap memory. */
  allocator: Allocator | undefined;
  /** Whether the memory is reused after the last release. */
  pooled: boolean;
  /** The thread that allocated it. */
  threadId: number;
}

let chosen: Allocator | undefined;

/** @internal One that works on this thread: the lease's own if it can allocate here, or else the default. */
export function allocatorFor({ recycler: { store } }: Lease): Allocator {
  return store?.allocatesHere && !store.isDisposed ? store.allocator : defaultAllocator();
}

export function defaultAllocator(): Allocator {
  chosen ??= factory.createDefault();
  return chosen;
}

export function setDefaultAllocator(allocator: Allocator): void {
  chosen = checkIsAllocator(allocator);
}

/** The value of an `allocator` option. */
export function allocatorOrDefault(option: Allocator | undefined): Allocator {
  return option === undefined ? defaultAllocator() : checkIsAllocator(option);
}

function checkIsAllocator(value: unknown): Allocator {
  if (factory.isAllocator(value)) return value;
  throw outOfRange('allocator', 'an Allocator of this copy of slabpool', value);
}
