/** The `memory` option: a pool over shared memory that the user brings. */
import { isAnyArrayBuffer, isUint8Array } from 'node:util/types';
import { failure } from '../../../lib/errors.js';
import { isShared } from '../../../lib/memory/region.js';
import { checkCloneable } from '../../../lib/memory/shared.js';
import { warnOfIgnored } from '../../../lib/option-names.js';
import { MAX_POOL_BYTES, MIN_POOL_BYTES } from './geometry.js';

/** The smallest chunk, so that every chunk's address is a multiple of it. */
const ALIGNMENT = 64;

export interface Brought {
  memory: SharedArrayBuffer;
  start: number;
  length: number;
}

/** The aligned part of the option's memory. A value of another type is ignored, since programs may pass one of their own. */
export function broughtOf(option: unknown): Brought | undefined {
  if (option === undefined) return undefined;
  if (!isAnyArrayBuffer(option) && !isUint8Array(option)) {
    warnOfIgnored(
      'memory',
      option,
      'a SharedArrayBuffer, or a Uint8Array of part of one. For a WebAssembly.Memory, pass its buffer',
    );
    return undefined;
  }
  const { buffer, byteOffset, byteLength } = isAnyArrayBuffer(option)
    ? { buffer: option, byteOffset: 0, byteLength: option.byteLength }
    : option;
  if (!isShared(buffer)) {
    throw failure(
      'ERR_NOT_SHAREABLE',
      'the memory option is private memory, which no other thread could use. Pass a SharedArrayBuffer, or make the ' +
        'WebAssembly.Memory with shared: true.',
    );
  }
  checkCloneable(buffer);
  const start = Math.ceil(byteOffset / ALIGNMENT) * ALIGNMENT;
  const length = Math.min(byteOffset + byteLength - start, MAX_POOL_BYTES);
  if (length >= MIN_POOL_BYTES) return { memory: buffer, start, length };
  throw failure(
    'ERR_OUT_OF_RANGE',
    `memory must have at least ${MIN_POOL_BYTES} bytes from an address that is a multiple of ${ALIGNMENT}, but has ${Math.max(length, 0)}.`,
  );
}
