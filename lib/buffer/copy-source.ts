/** What `allocator.from` takes, and how it is copied. */
import { endianness } from 'node:os';
import { checkSize } from '../checks.js';
import { outOfRange } from '../errors.js';
import { copy } from '../memory/bulk.js';
import { isView } from '../memory/views.js';
import { BufferBytes } from './bytes.js';
import { codecFor } from './encodings.js';
import type { ByteOrder } from './position.js';
import { anyBytes, changedMeanwhile } from './sources.js';

/** A `CompositeBuffer`, as far as a copy needs one. */
interface Composite {
  readonly order: ByteOrder;
  /** @internal */
  _parts(): Uint8Array[];
}

/** A string, which is taken as UTF-8, an ArrayBuffer, any view, an `IoBuffer` or a `CompositeBuffer`. */
export type CopySource = string | ArrayBufferLike | ArrayBufferView | BufferBytes | Composite;

export const NATIVE_ORDER: ByteOrder = endianness();
const UTF8 = codecFor('utf8');

/** How many bytes a copy takes. It throws for anything that cannot be copied. */
export function lengthOf(what: string, source: CopySource): number {
  const length = typeof source === 'string' ? UTF8.measure(source) : sizeOf(partsOf(what, source));
  return checkSize(`the length of ${what}`, length);
}

/** Fills a buffer that has just been allocated, and readies it for reading. If that fails, it is released. */
export function copyInto<Target extends BufferBytes>(
  target: Target,
  source: CopySource,
  length: number,
): Target {
  try {
    const { region } = target._lease;
    if (typeof source === 'string') UTF8.write(source, region.attached(), target._base, length);
    else {
      // The allocation may have run users' code, which can release, move or detach the source.
      const parts = partsOf('the source', source);
      if (sizeOf(parts) !== length) throw changedMeanwhile('the source');
      let at = target._base;
      for (const part of parts) {
        copy(part, region.attached().bytes, at);
        at += part.length;
      }
    }
    target.order = orderOf(source);
    target._limit = length;
    return target;
  } catch (error) {
    target.release();
    throw error;
  }
}

function partsOf(what: string, source: Exclude<CopySource, string>): Uint8Array[] {
  if (source instanceof BufferBytes) return [source._remainingBytes()];
  const bytes = anyBytes(source);
  if (bytes !== undefined) return [bytes];
  if (typeof (source as Composite | undefined)?._parts === 'function') return (source as Composite)._parts();
  throw outOfRange(what, 'a string, an ArrayBuffer, a view, an IoBuffer or a CompositeBuffer', source);
}

function sizeOf(parts: Uint8Array[]): number {
  let size = 0;
  for (const part of parts) size += part.length;
  return size;
}

function orderOf(source: CopySource): ByteOrder {
  if (isView(source)) return (source as Int8Array).BYTES_PER_ELEMENT > 1 ? NATIVE_ORDER : 'BE';
  return (source as Partial<Composite>).order ?? 'BE';
}
