/** Users' views, of whichever class and realm. */
import { isTypedArray } from 'node:util/types';

type ViewClass = new (memory: ArrayBufferLike, byteOffset: number, length: number) => ArrayBufferView;

const TYPED_ARRAY = Object.getPrototypeOf(Uint8Array.prototype);

/** Optimized code on Node 24 can take `ArrayBuffer.isView`, and so Node's `isDataView`, to be false of a DataView. */
export function isView(value: unknown): value is ArrayBufferView {
  return ArrayBuffer.isView(value) || value instanceof DataView;
}

export function isDataView(value: unknown): value is DataView {
  return isView(value) && !isTypedArray(value);
}

/** A view of other memory, of the built-in class that a clone of `view` would have. */
export function viewLike(
  view: ArrayBufferView,
  memory: ArrayBufferLike,
  at: number,
  bytes: number,
): ArrayBufferView {
  const Class = Reflect.get(globalThis, Reflect.get(TYPED_ARRAY, Symbol.toStringTag, view) ?? 'DataView');
  return new (Class as ViewClass)(memory, at, bytes / (Class.BYTES_PER_ELEMENT ?? 1));
}

/** A view may track the length of a growable SharedArrayBuffer, which another thread can change between two reads. */
export function withFixedLength<View extends ArrayBufferView>(view: View): View {
  const memory = view.buffer as SharedArrayBuffer;
  if (memory.growable !== true) return view;
  const { byteOffset, byteLength } = view;
  const fixed = Buffer.isBuffer(view)
    ? Buffer.from(memory, byteOffset, byteLength)
    : viewLike(view, memory, byteOffset, byteLength);
  return fixed as View;
}
