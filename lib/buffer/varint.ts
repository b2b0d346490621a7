/** Unsigned LEB128: seven bits a byte, lowest first, with the top bit set on every byte but the last. */
import { checkInteger } from '../checks.js';
import { failure } from '../errors.js';

/** 2⁵³−1 takes eight bytes, but protobuf lets a writer pad to ten. */
export const MAX_VARINT_BYTES = 10;

export interface Varint {
  value: number;
  size: number;
}

/** The varint at `at`, or `undefined` if it does not end before `end`. */
export function readVarint(bytes: Uint8Array, at: number, end: number): Varint | undefined {
  let value = 0;
  for (let size = 1, scale = 1; at < end; size++, scale *= 0x80) {
    const byte = bytes[at++];
    value += (byte & 0x7f) * scale;
    if (value > Number.MAX_SAFE_INTEGER) throw badVarint('is beyond 2⁵³−1');
    if (byte < 0x80) return { value, size };
    if (size === MAX_VARINT_BYTES) throw badVarint(`runs past ${MAX_VARINT_BYTES} bytes`);
  }
  return undefined;
}

/** The bytes that `value` takes. Throws unless a varint can hold it. */
export function varintSize(value: unknown): number {
  let size = 1;
  for (let rest = checkInteger('value', value, 0); rest >= 0x80; rest /= 0x80) size++;
  return size;
}

export function writeVarint(bytes: Uint8Array, at: number, value: number): void {
  // Shifts would cut it to 32 bits.
  for (; value >= 0x80; value = Math.floor(value / 0x80)) bytes[at++] = value | 0x80;
  bytes[at] = value;
}

function badVarint(problem: string): Error {
  return failure('ERR_BAD_DATA', `this varint ${problem}. Check the position and the sender.`);
}
