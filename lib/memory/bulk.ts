/**
 * Copying and filling. On shared memory V8 moves a byte at a time, ten to fifty times slower than
 * memcpy. `Buffer.fill` with a buffer as its pattern is the one public route to the native copy.
 */
import { refusedBySystem } from '../errors.js';
import { isShared, type Region } from './region.js';

/** Up to here a loop beats any call. */
const LOOP_BYTES = 24;
/** From here the native copy repays its call. */
const NATIVE_BYTES = 128;
/** Up to here V8 keeps an array's bytes on its heap, where zeroed ones come cheapest. */
const ON_HEAP_BYTES = 64;
const BOUNCE_BYTES = 64 * 1024;

const nativeFill: (this: Uint8Array, pattern: Uint8Array, start: number, end: number) => unknown =
  Buffer.prototype.fill;
const pattern = Buffer.alloc(4096);
const zeros = Buffer.alloc(4096);
let bounce: Buffer | undefined;

/** Copies all of `source` to `target` at `at`. They may overlap. */
export function copy(source: Uint8Array, target: Uint8Array, at: number): void {
  const length = source.length;
  if (length < NATIVE_BYTES) {
    target.set(source, at);
    return;
  }
  const fromShared = isShared(source.buffer);
  const toShared = isShared(target.buffer);
  if (!fromShared && !toShared) {
    target.set(source, at);
    return;
  }
  // One SharedArrayBuffer can have many wrappers, so only the offsets can rule out an overlap.
  const distance = target.byteOffset + at - source.byteOffset;
  if (fromShared && toShared && Math.abs(distance) < length)
    copyOverlapping(source, target, at, distance > 0);
  else nativeFill.call(target, source, at, at + length);
}

function copyOverlapping(source: Uint8Array, target: Uint8Array, at: number, backwards: boolean): void {
  bounce ??= Buffer.allocUnsafeSlow(BOUNCE_BYTES);
  for (let done = 0; done < source.length; done += BOUNCE_BYTES) {
    const length = Math.min(BOUNCE_BYTES, source.length - done);
    const from = backwards ? source.length - done - length : done;
    nativeFill.call(bounce, source.subarray(from, from + length), 0, length);
    nativeFill.call(target, bounce, at + from, at + from + length);
  }
}

/** Uninitialized bytes with an ArrayBuffer to themselves. A piece of Node's pool could not be transferred. */
export function privateBytes(length: number): Buffer {
  try {
    return length <= ON_HEAP_BYTES ? Buffer.alloc(length) : Buffer.allocUnsafeSlow(length);
  } catch (cause) {
    throw refusedBySystem(length, cause);
  }
}

export function copyOf(bytes: Uint8Array): Buffer {
  const target = privateBytes(bytes.length);
  copy(bytes, target, 0);
  return target;
}

/** Copies out of a region into `privateBytes`. */
export function copyOut(region: Region, at: number, length: number): Buffer {
  const target = privateBytes(length);
  const { bytes } = region.attached();
  if (length > LOOP_BYTES) copy(region.range(at, length), target, 0);
  else for (let i = 0; i < length; i++) target[i] = bytes[at + i];
  return target;
}

export function fill(region: Region, at: number, length: number, value: number): void {
  const end = at + length;
  if (value === 0) zero(region, at, length);
  else if (!region.isShared) region.bytes.fill(value, at, end);
  else if (length > NATIVE_BYTES)
    nativeFill.call(region.bytes, pattern[0] === value ? pattern : pattern.fill(value), at, end);
  else {
    const view = region.view;
    for (const word = Math.imul(value, 0x0101_0101); at <= end - 4; at += 4) view.setInt32(at, word, true);
    for (; at < end; at++) view.setUint8(at, value);
  }
}

export function zero(region: Region, at: number, length: number): void {
  const end = at + length;
  if (length > 4 * NATIVE_BYTES) {
    nativeFill.call(region.bytes, zeros, at, end);
    return;
  }
  const view = region.view;
  for (; at <= end - 8; at += 8) view.setFloat64(at, 0, true);
  for (; at < end; at++) view.setUint8(at, 0);
}
