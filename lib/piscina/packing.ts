/** A payload or a result, with handles in place of what structured clone cannot carry. */

import { Allocator } from '../allocation/allocator.js';
import { IoBuffer, receiveBuffer } from '../buffer/io-buffer.js';
import { SharedCache } from '../cache/cache.js';
import { Channel } from '../channel/channel.js';
import { find } from '../clone/find.js';
import type { Found } from '../clone/graph.js';
import { CompositeBuffer } from '../composite/composite-buffer.js';
import { Sequential } from '../composite/sequential.js';
import { describe, failure } from '../errors.js';
import type { BufferHandle } from '../ownership/handles.js';
import type { Tag } from '../ownership/record-fields.js';

interface AttachableClass {
  new (...args: never[]): { share(): object };
  attach(handle: never): object;
}

/**
 * The classes that cross as `share()` on one side and `attach(handle)` on the other, with nothing
 * to release. Messages name one by its index, so add at the end.
 */
const ATTACHABLE: readonly AttachableClass[] = [Channel, SharedCache];

/** Structured clone keeps identity, so these lists tell which objects in `value` are handles. */
export interface Packed {
  value: unknown;
  handles: BufferHandle[];
  attachable?: Array<[handle: object, classIndex: number]>;
}

/** Whether it is an object of slabpool, which crosses by a handle or not at all. */
export function isOurs(value: object): boolean {
  return value instanceof IoBuffer || classIndexOf(value) >= 0 || cannotTravel(value);
}

/** Adds the handle of one of our objects to `packed`, and returns it. A buffer's holds a reference. */
export function addHandle(packed: Packed, value: object, tag: Tag): object {
  if (value instanceof IoBuffer) {
    const handle = value._handle(tag, false);
    packed.handles.push(handle);
    return handle;
  }
  const classIndex = classIndexOf(value);
  if (classIndex < 0) throw notShareable(value);
  const handle = (value as InstanceType<AttachableClass>).share();
  packed.attachable ??= [];
  packed.attachable.push([handle, classIndex]);
  return handle;
}

/** Receives each handle: all of them, or none. The buffers are added to `buffers`, which starts empty. */
export function unpack(
  { value, handles, attachable }: Packed,
  buffers: IoBuffer[] = [],
  siteText?: string,
): unknown {
  if (handles.length === 0 && attachable === undefined) return value;
  try {
    const classes = attachable && new Map(attachable);
    const found = findHandles(value, classes ? [...handles, ...classes.keys()] : handles);
    const opened = found.matches.map((handle) => {
      const classIndex = classes?.get(handle);
      if (classIndex !== undefined) return ATTACHABLE[classIndex].attach(handle as never);
      const buffer = receiveBuffer(handle as BufferHandle, siteText);
      buffers.push(buffer);
      return buffer;
    });
    return found.replace(opened);
  } catch (error) {
    for (const buffer of buffers.splice(0)) buffer.release();
    revokeAll(handles);
    throw error;
  }
}

export function revokeAll(handles: BufferHandle[]): void {
  for (const handle of handles) IoBuffer.revoke(handle);
}

function findHandles(value: unknown, handles: object[]): Found {
  if (handles.length <= 8) return find(value, (candidate) => handles.includes(candidate));
  const wanted = new Set(handles);
  return find(value, (candidate) => wanted.has(candidate));
}

function classIndexOf(value: object): number {
  return ATTACHABLE.findIndex((Class) => value instanceof Class);
}

function cannotTravel(value: object): boolean {
  if (value instanceof CompositeBuffer || value instanceof Sequential || value instanceof Allocator)
    return true;
  // A buffer of another copy of slabpool.
  return Object.hasOwn(value, '_references') && '_lease' in value;
}

export function notShareable(value: object): Error {
  return failure(
    'ERR_NOT_SHAREABLE',
    `${describe(value)} cannot cross to another thread. Send buffers() for a composite or a stream, and ` +
      'share() for an allocator, or for a buffer of another copy of slabpool.',
  );
}

/** Gives up one reference of each buffer in a value, wherever structured clone would reach it. */
export function releaseAllIn(value: unknown): void {
  dropEach(find(value, (it) => it instanceof IoBuffer).matches as IoBuffer[]);
}

/** One that cannot be released, as when it was frozen, must not cost the others or the reply. */
export function dropEach(buffers: Iterable<IoBuffer>): void {
  for (const buffer of buffers) {
    try {
      buffer._dispose();
    } catch {
      // It stays live, and leak reports show it.
    }
  }
}
