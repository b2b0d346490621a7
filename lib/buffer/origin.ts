/** What a buffer knows of allocators, which are built on buffers and so cannot be imported here. */
import { outOfRange } from '../errors.js';
import type { Hold } from '../ownership/lease.js';
import type { Front, Lease, Store } from '../ownership/store.js';

/** Filled in by allocator/allocator.ts. */
// biome-ignore lint/suspicious/noEmptyInterface: only an interface can be augmented
export interface Later {}
export type AnyAllocator = Later['allocator'];

/** Where a buffer's memory came from. */
export interface Origin {
  /** The allocator as this thread sees it; `undefined` for wrapped and heap memory. */
  allocator: AnyAllocator | undefined;
  /** Whether the memory is reused after the last release. */
  pooled: boolean;
  /** The thread that allocated it. */
  threadId: number;
}

interface Facade extends Front {
  allocator: AnyAllocator;
}

const allocators = new WeakSet<object>();
let chosen: AnyAllocator | undefined;
let makeDefault: () => AnyAllocator;

/** @internal */
export function enrol(allocator: AnyAllocator, store: Store, leaked: (hold: Hold) => void): void {
  allocators.add(allocator);
  const facade: Facade = { allocator, leaked };
  store.front = facade;
}

/** @internal */
export function allocatorOf(store: Store): AnyAllocator {
  return (store.front as Facade).allocator;
}

/** @internal One that works on this thread: the lease's own if it can allocate here, or else the default. */
export function allocatorFor({ recycler: { store } }: Lease): AnyAllocator {
  return store?.allocatesHere && !store.isDisposed ? allocatorOf(store) : defaultAllocator();
}

export function defaultAllocator(): AnyAllocator {
  chosen ??= makeDefault();
  return chosen;
}

export function setDefaultAllocator(allocator: AnyAllocator): void {
  chosen = checkIsAllocator(allocator);
}

/** The entry point supplies this, as only it knows the strategies. */
export function supplyDefaultAllocator(make: () => AnyAllocator): void {
  makeDefault = make;
}

/** The value of an `allocator` option. */
export function allocatorOrDefault(option: AnyAllocator | undefined): AnyAllocator {
  return option === undefined ? defaultAllocator() : checkIsAllocator(option);
}

function checkIsAllocator(value: AnyAllocator): AnyAllocator {
  if (allocators.has(value)) return value;
  throw outOfRange('allocator', 'an Allocator of this copy of slabpool', value);
}
