import { failure } from '../../errors.js';

/**
 * Throws if `bytes` no longer has the length that it came with, as after a transfer. It reads an
 * element, since optimized code can go on giving the old `length`.
 */
export function checkIntact(bytes: Uint8Array, length: number): void {
  if (!isIntact(bytes, length)) throw detachedPiece();
}

export function isIntact(bytes: Uint8Array, length: number): boolean {
  return length === 0 || bytes[length - 1] !== undefined;
}

export function detachedPiece(): Error {
  return failure(
    'ERR_DETACHED',
    'a piece of the source was detached or shrunk before it was read. Transfer a copy of it instead.',
  );
}
