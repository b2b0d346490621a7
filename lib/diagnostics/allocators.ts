import type { Allocator } from '../allocation/allocator.js';
import { knownAllocators } from '../ownership/registry.js';

/** Every allocator that this thread has made, attached or received a buffer of. It keeps none alive. */
export function allocators(): Allocator[] {
  return knownAllocators() as Allocator[];
}
