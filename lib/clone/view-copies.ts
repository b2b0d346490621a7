/** A view of an allocator's memory holds no reference, so only a copy of it may outlive a task. */
import { copyOf } from '../memory/bulk.js';
import { exposedPartsOf, isAllocatorMemory } from '../memory/exposed.js';
import { isDetached } from '../memory/region.js';
import { isView, viewLike } from '../memory/views.js';

export function isAllocatorView(value: object): value is ArrayBufferView {
  // A detached view has no bytes to copy, and the clone says so.
  if (!isView(value) || exposedPartsOf(value.buffer) === undefined || isDetached(value)) return false;
  return isAllocatorMemory(value.buffer, value.byteOffset, value.byteLength);
}

/** The copies for one result or error. */
export class ViewCopies {
  private copies: Map<object, ArrayBufferView> | undefined = undefined;

  /** Copies `value` now if it is such a view, before a getter can release its buffer. Says whether it is. */
  take(value: object): boolean {
    if (!isAllocatorView(value)) return false;
    this.copies ??= new Map();
    if (!this.copies.has(value)) this.copies.set(value, privateCopy(value));
    return true;
  }

  of(value: object): ArrayBufferView | undefined {
    return this.copies?.get(value);
  }
}

/** A copy of the built-in class that a clone would have, with an ArrayBuffer to itself. */
function privateCopy(view: ArrayBufferView): ArrayBufferView {
  const bytes = copyOf(new Uint8Array(view.buffer, view.byteOffset, view.byteLength));
  return viewLike(view, bytes.buffer, 0, bytes.length);
}
