/** Users' byte arrays, made safe to hold in the middle of a call. */
import { isUint8Array } from 'node:util/types';
import { failure } from '../errors.js';
import { detached, isDetached, isShared, looksEmpty, type Region } from '../memory/region.js';

const TypedArray: object = Object.getPrototypeOf(Uint8Array.prototype);

/** The same bytes in an array that runs no code of a subclass, or `undefined` if `value` is no Uint8Array. */
export function plainBytes(value: unknown): Uint8Array | undefined {
  if (!ArrayBuffer.isView(value)) return undefined;
  const isPlain = value.constructor === Buffer || value.constructor === Uint8Array;
  if (isPlain && !looksEmpty(value as Uint8Array)) return value as Uint8Array;
  if (!isUint8Array(value)) return undefined;
  if (isDetached(value)) throw detached();
  const [memory, start, length] = ['buffer', 'byteOffset', 'length'].map((name) =>
    Reflect.get(TypedArray, name, value),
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
    `${what} was changed in the middle of this call. Change it before or after, not from an allocator or a hook.`,
  );
}
