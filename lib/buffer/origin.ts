/** Which allocator a buffer came from, and which one serves when none is named. */
import { outOfRange } from '../errors.js';
import type { Lease } from '../ownership/lease.js';
import { type Store, storeOf } from '../ownership/store.js';

/** An allocator, as far as the layers under `IoBuffer` need one. */
export interface BufferMaker {
  allocateUnsafe(size: number): unknown;
}

const allocators = new WeakSet<object>();
let createDefault: () => BufferMaker;
let chosen: BufferMaker | undefined;

export function registerAllocator(allocator: BufferMaker, store: Store): void {
  store.owner = allocator;
  allocators.add(allocator);
}

/** Unlike `instanceof`, this refuses a proxy or a look-alike. */
export function checkIsAllocator(value: unknown): BufferMaker {
  if (allocators.has(value as object)) return value as BufferMaker;
  throw outOfRange('allocator', 'an Allocator of this copy of slabpool', value);
}

/** The entry point calls this, as only it knows the strategies. */
export function setDefaultFactory(create: () => BufferMaker): void {
  createDefault = create;
}

export function defaultAllocator(): BufferMaker {
  chosen ??= createDefault();
  return chosen;
}

export function setDefaultAllocator(allocator: unknown): void {
  chosen = checkIsAllocator(allocator);
}

/** An allocator that works on this thread: the lease's own if it can allocate here, or else the default. */
export function allocatorFor(lease: Lease): BufferMaker {
  const store = storeOf(lease);
  return store?.allocatesHere && !store.isDisposed ? (store.owner as BufferMaker) : defaultAllocator();
}
