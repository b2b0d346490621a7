/** A payload or a result, with handles in place of its buffers. */
import { Allocator } from '../allocation/allocator.js';
import { IoBuffer } from '../buffer/io-buffer.js';
import { CompositeBuffer } from '../composite/composite-buffer.js';
import { Sequential } from '../composite/sequential.js';
import { describe, failure } from '../errors.js';
import type { BufferHandle } from '../ownership/handles.js';
import type { Tag } from '../ownership/record-fields.js';
import { type Found, find } from './graph.js';

/** Structured clone keeps identity, so `handles` tells which objects in `value` stand for buffers. */
export interface Packed {
  value: unknown;
  handles: BufferHandle[];
}

export function findBuffers(value: unknown, buffers?: IoBuffer[]): Found<IoBuffer> {
  let misfit: object | undefined;
  const isMisfit = (candidate: object): boolean => {
    if (!cannotTravel(candidate)) return false;
    misfit ??= candidate;
    return true;
  };
  const found = find(value, (candidate) => candidate instanceof IoBuffer, isMisfit, buffers);
  if (misfit === undefined) return found;
  throw failure(
    'ERR_NOT_SHAREABLE',
    `${describe(misfit)} cannot cross to another thread. Send buffers() for a composite or a stream, and ` +
      'share() for an allocator, or for a buffer of another copy of slabpool.',
  );
}

/** Takes a reference to each buffer: to all of them, or none. */
export function pack(found: Found<IoBuffer>, tag: Tag): Packed {
  const handles: BufferHandle[] = [];
  try {
    for (const buffer of found.matches) handles.push(buffer._handle(tag, false));
    return { value: found.replace(handles), handles };
  } catch (error) {
    revokeAll(handles);
    throw error;
  }
}

/** Receives each handle: all of them, or none. */
export function unpack({ value, handles }: Packed): { value: unknown; buffers: IoBuffer[] } {
  const buffers: IoBuffer[] = [];
  if (handles.length === 0) return { value, buffers };
  try {
    const wanted = new Set<object>(handles);
    const found = find(value, (candidate): candidate is BufferHandle => wanted.has(candidate));
    for (const handle of found.matches) buffers.push(IoBuffer.receive(handle));
    return { value: found.replace(buffers), buffers };
  } catch (error) {
    for (const buffer of buffers) buffer.release();
    revokeAll(handles);
    throw error;
  }
}

export function revokeAll(handles: BufferHandle[]): void {
  for (const handle of handles) IoBuffer.revoke(handle);
}

function cannotTravel(value: object): boolean {
  if (value instanceof CompositeBuffer || value instanceof Sequential || value instanceof Allocator)
    return true;
  return Object.hasOwn(value, '_lease') && Object.hasOwn(value, '_references');
}
