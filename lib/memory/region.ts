import { isSharedArrayBuffer } from 'node:util/types';
import { failure } from '../errors.js';
import { isDataView, isView } from './views.js';

/** The native check is slower, but also knows those of other realms. */
export function isShared(memory: unknown): memory is SharedArrayBuffer {
  return (
    memory instanceof SharedArrayBuffer || (!(memory instanceof ArrayBuffer) && isSharedArrayBuffer(memory))
  );
}

/** Whether the memory has been transferred, or has shrunk from under a view. Either makes it look empty. */
export function isDetached(bytes: ArrayBufferView | ArrayBufferLike): boolean {
  try {
    if (isDataView(bytes)) void bytes.byteLength;
    else if (isView(bytes)) Uint8Array.prototype.at.call(bytes, 0);
    else new Uint8Array(bytes, 0, 0);
    return false;
  } catch (error) {
    if ((error as Error).name !== 'TypeError') throw error;
    return true;
  }
}

/** Optimized code on Node 24 can go on giving the old `length` of a detached array, but never an element. */
export function looksEmpty(bytes: Uint8Array): boolean {
  return bytes[0] === undefined;
}

export function detached(): Error {
  return failure(
    'ERR_DETACHED',
    'this memory has been detached or has shrunk, as a transfer, a byte stream or a grown WebAssembly.Memory ' +
      'does. Give away a copy from getBytes() instead, or wrap the new memory.',
  );
}

/**
 * One thread's views of a stretch of memory. Views cost more to make than a buffer does, so all
 * chunks of a pool share a few. A region is under 2 GiB: past that, offsets stop being small
 * integers and some of Node's Buffer methods go wrong.
 */
export class Region {
  readonly bytes: Buffer;
  readonly view: DataView;
  readonly isShared: boolean;
  isExposed = false;

  constructor(
    readonly memory: ArrayBufferLike,
    readonly start: number,
    length: number,
    readonly pressure?: Buffer,
  ) {
    this.bytes = Buffer.from(memory, start, length);
    this.view = new DataView(memory, start, length);
    this.isShared = isShared(memory);
  }

  get isDetached(): boolean {
    return !this.isShared && looksEmpty(this.bytes) && isDetached(this.view);
  }

  /** Call before using `bytes`, which reads as `undefined` and drops writes once it is detached. */
  attached(): this {
    if (this.isDetached) throw detached();
    return this;
  }

  slice(at: number, length: number): Buffer {
    return Buffer.from(this.attached().memory, this.start + at, length);
  }

  /** Like `slice`, at a third of the cost, for callers that need none of Buffer's methods. */
  range(at: number, length: number): Uint8Array {
    return new Uint8Array(this.attached().memory, this.start + at, length);
  }
}

export const NO_MEMORY = new Region(new ArrayBuffer(0), 0, 0);
