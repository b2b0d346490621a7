import { describe, failure } from '../errors.js';
import { BufferReference, Flag } from './reference.js';

/** A subclass of an allocator can override `allocate`, and the library writes to the result unchecked. */
export function checkAllocated<Allocated extends BufferReference>(
  buffer: Allocated,
  size: number,
): Allocated {
  if (buffer instanceof BufferReference) {
    const isWritable = buffer._references > 0 && (buffer._flags & Flag.ReadOnly) === 0;
    if (isWritable && buffer._position === 0 && buffer._limit >= size) return buffer;
    buffer._dispose();
  }
  throw failure(
    'ERR_BAD_ALLOCATOR',
    `an allocator was asked for ${size} bytes, and returned ${describe(buffer)} that cannot take them. ` +
      'An override must return a live, writable buffer of that size, at position 0.',
  );
}
