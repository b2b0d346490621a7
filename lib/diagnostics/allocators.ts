import type { Allocator } from '../allocation/allocator.js';
import { knownAllocators } from '../ownership/registry.js';

/**
 * Every allocator that this thread has made, attached or received a buffer of. It keeps none alive, but
 * has a stand-in, which only reports, for each that this thread has dropped and others still use.
 */
export function allocators(): Allocator[] {
  return knownAllocators() as Allocator[];
}
