/** Users' byte arrays, made safe to hold in the middle of a call. */
import { isAnyArrayBuffer, isUint8Array } from 'node:util/types';
import { failure } from '../errors.js';
import { detached, isDetached, isShared, looksEmpty, type Region } from '../memory/region.js';
import { isDataView, isView, withFixedLength } from '../memory/views.js';

const TypedArray: object = Object.getPrototypeOf(Uint8Array.prototype);

/**
 * The same bytes in an array that runs no code of a subclass, and that no other thread can lengthen; or `undefined`
 * if `value` is no Uint8Array.
 */
export function plainBytes(value: unknown): Uint8Array | undefined {
  if (!isView(value)) return undefined;
  const isPlain = value.constructor === Buffer || value.constructor === Uint8Array;
  if (isPlain && !looksEmpty(value as Uint8Array)) return withFixedLength(value as Uint8Array);
  return isUint8Array(value) ? bytesUnder(value) : undefined;
}

/** Like `plainBytes`, for an ArrayBuffer or a view of any kind. */
export function anyBytes(value: unknown): Uint8Array | undefined {
  if (isView(value)) return plainBytes(value) ?? bytesUnder(value);
  if (!isAnyArrayBuffer(value)) return undefined;
  if (isDetached(value)) throw detached();
  return new Uint8Array(value, 0, value.byteLength);
}

function bytesUnder(view: ArrayBufferView): Uint8Array {
  if (isDetached(view)) throw detached();
  const prototype = isDataView(view) ? DataView.prototype : TypedArray;
  const [memory, start, length] = ['buffer', 'byteOffset', 'byteLength'].map((name) =>
    Reflect.get(prototype, name, view),
  );
  return new Uint8Array(memory, start, length);
}

/** One SharedArrayBuffer can have many wrappers, so for shared memory only the offsets can rule it out. */
export function mayOverlap(bytes: Uint8Array, region: Region, at: number, length: number): boolean {
  const start = region.start + at;
  const mayBeSame = region.isShared ? isShared(bytes.buffer) : bytes.buffer === region.memory;
  return mayBeSame && start < bytes.byteOffset + bytes.length && bytes.byteOffset < start + length;
}

export function changedMeanwhile(what: string): Error {
  return failure(
    'ERR_OUT_OF_RANGE',
    `${what} was changed in the middle of this call. Change it before or after, not from an allocator, a hook or another thread.`,
  );
}
