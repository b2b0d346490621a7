import type { Readable, Writable } from 'node:stream';
import { inspect } from 'node:util';
import { isAnyArrayBuffer } from 'node:util/types';
import { threadId } from 'node:worker_threads';
import type { Allocator } from '../allocation/allocator.js';
import { checkBoolean, checkCallback, checkOptions, checkSize } from '../checks.js';
import { failure, outOfRange } from '../errors.js';
import { warnOfWrappedView } from '../memory/exposed.js';
import { detached, isDetached } from '../memory/region.js';
import { isView } from '../memory/views.js';
import type { Bounds } from '../ownership/bounds.js';
import { type BufferHandle, openBufferHandle } from '../ownership/handles.js';
import type { Lease } from '../ownership/lease.js';
import { storeOf } from '../ownership/store.js';
import { compareBy, summaryOf } from './comparison.js';
import { type Borrower, lend } from './lend.js';
import { allocatorFor, defaultAllocator, setDefaultAllocator } from './origin.js';
import { Flag } from './reference.js';
import { normalizeCapacity } from './sizing.js';
import { heapLease, wrappedLease } from './unpooled.js';
import { BufferValues } from './values.js';
import { readableOf, type TypedArrayKind, typedArrayOf, writableOf } from './views.js';

/** Where a buffer's memory came from. */
export interface Origin {
  /** The allocator as this thread sees it; `undefined` for wrapped and heap memory. */
  allocator: Allocator | undefined;
  /** Whether the memory is reused after the last release. */
  pooled: boolean;
  /** The thread that allocated it. */
  threadId: number;
}

const PREVIEW_BYTES = 16;
let useDirectBuffer = true;

/**
 * Reference-counted bytes with a position and a limit, after Apache MINA's. Whoever is handed an
 * `IoBuffer` object releases it; passing it to a function never uses it up.
 */
export class IoBuffer extends BufferValues {
  /** Whether `IoBuffer.allocate` gives shared memory unless told otherwise. For this thread; true at first. */
  static get useDirectBuffer(): boolean {
    return useDirectBuffer;
  }

  static set useDirectBuffer(value: boolean) {
    useDirectBuffer = checkBoolean('useDirectBuffer', value);
  }

  /** `size` zeros from this thread's default allocator or, with `direct: false`, in private memory. */
  static allocate(size: number, options?: { direct?: boolean }): IoBuffer {
    const { direct = useDirectBuffer } = checkOptions(options);
    const capacity = checkSize('size', size);
    if (checkBoolean('direct', direct)) return (defaultAllocator() as Allocator).allocate(capacity);
    return new IoBuffer(heapLease(capacity), 0, capacity, 0);
  }

  /** Adopts memory without a copy. `onFree` is given it back at the last release, or when a resize leaves it. */
  static wrap<Bytes extends ArrayBufferView | ArrayBufferLike>(
    bytes: Bytes,
    options?: { onFree?: (bytes: Bytes) => void },
  ): IoBuffer {
    const onFree = checkCallback('onFree', checkOptions(options).onFree);
    const isPart = isView(bytes);
    if (!isPart && !isAnyArrayBuffer(bytes))
      throw outOfRange('bytes', 'a Uint8Array or an ArrayBuffer', bytes);
    if (isDetached(bytes)) throw detached();
    const length = checkSize('the length of the bytes', bytes.byteLength);
    const memory = length === 0 ? new ArrayBuffer(0) : isPart ? bytes.buffer : (bytes as ArrayBufferLike);
    const start = isPart && length > 0 ? bytes.byteOffset : 0;
    if (onFree === undefined) warnOfWrappedView(memory, start, length);
    return new IoBuffer(wrappedLease(memory, start, length, onFree && (() => onFree(bytes))), 0, length, 0);
  }

  /** Turns a handle into a buffer, once, on any thread. */
  static receive(handle: BufferHandle): IoBuffer {
    return receiveBuffer(handle);
  }

  /** Cancels a handle. Returns false if it was already received or revoked. */
  static revoke(handle: BufferHandle): boolean {
    const { store, ticket } = openBufferHandle(handle);
    return store.tickets.revoke(ticket);
  }

  /** This thread's default allocator: a `SimpleAllocator` unless another was set. */
  static getAllocator(): Allocator {
    return defaultAllocator() as Allocator;
  }

  /** Sets this thread's default allocator. */
  static setAllocator(allocator: Allocator): void {
    setDefaultAllocator(allocator);
  }

  /** The power of two that `autoExpand` grows to for `size` bytes. */
  static normalizeCapacity(size: number): number {
    return normalizeCapacity(checkSize('size', size));
  }

  /** Where the memory came from. */
  get origin(): Origin {
    const lease = this._live()._lease;
    const store = storeOf(lease);
    return {
      allocator: store?.owner as Allocator | undefined,
      pooled: store?.isPooled ?? false,
      threadId: lease.allocatedBy < 0 ? threadId : lease.allocatedBy,
    };
  }

  /** An allocator that works on this thread: the origin's if it can allocate here, or else the default. */
  get allocator(): Allocator {
    return allocatorFor(this._live()._lease) as Allocator;
  }

  /** A buffer over the remaining bytes. Like every derived buffer it shares them, and owns a reference. */
  slice(): IoBuffer {
    return this._derive(this._position, this.remaining);
  }

  /** A buffer over the next `length` bytes, which this one passes; or over those at `index`. */
  getSlice(length: number): IoBuffer;
  getSlice(index: number, length: number): IoBuffer;
  getSlice(first: number, second?: number): IoBuffer {
    this._live();
    const isRelative = arguments.length < 2;
    const length = checkSize('length', isRelative ? first : second);
    const at = isRelative ? this._readNext(length) : this._readAt(first, length);
    return this._derive((at - this._base) | 0, length);
  }

  /** A buffer over the same bytes, with its own position and limit. */
  duplicate(): IoBuffer {
    const { _position: position, _limit: limit } = this._live();
    const twin = this._derive(0, this._capacity);
    twin._position = position;
    twin._limit = limit;
    return twin;
  }

  /** A duplicate whose methods refuse to write. It cannot stop writes through a view or another buffer. */
  asReadOnlyBuffer(): IoBuffer {
    const twin = this.duplicate();
    twin._flags |= Flag.ReadOnly;
    return twin;
  }

  /**
   * Calls `borrower` with the `bytes()` view, and holds a reference until it calls `done`, its promise
   * settles, or it throws. The caller may release at once: `buffer.lend((bytes, done) => ws.send(bytes, done))`.
   */
  lend<Result>(
    borrower: (bytes: Buffer, done: (error?: unknown) => void) => Result,
  ): Promise<Result extends PromiseLike<infer Value> ? Value : void>;
  lend(borrower: Borrower): Promise<unknown> {
    return lend(this, borrower);
  }

  /** The remaining bytes as a typed array, such as `asTypedArray(Int32Array)`. Valid as long as `bytes()` is. */
  asTypedArray<View>(Kind: TypedArrayKind<View>): View {
    return typedArrayOf(this, Kind);
  }

  /** A stream of copies of the remaining bytes. It holds a reference until it is read or destroyed. */
  asReadable(): Readable {
    return readableOf(this.slice());
  }

  /** A stream that writes at this buffer's position. */
  asWritable(): Writable {
    return writableOf(this);
  }

  /** The state and the first few bytes. For the text in a buffer, use `getText`. */
  override toString(): string {
    if (this.isReleased) return 'IoBuffer[released]';
    if (this._lease.region.isDetached) return 'IoBuffer[detached]';
    const bytes = this.hasRemaining ? this.getHexDump(PREVIEW_BYTES) : 'empty';
    const more = this.remaining > PREVIEW_BYTES ? ' …' : '';
    return `IoBuffer[pos=${this._position} lim=${this._limit} cap=${this._capacity}: ${bytes}${more}]`;
  }

  /** Keeps `JSON.stringify`, and loggers that use it, out of the pool. */
  toJSON(): string {
    return this.toString();
  }

  /** @internal */
  [inspect.custom](): string {
    return this.toString();
  }

  /** @internal A derived buffer over any part of the capacity, unchecked. It can run users' code, at its end. */
  _derive(index: number, length: number): IoBuffer {
    const flags = (this._flags & Flag.Inherited) | Flag.Derived;
    const child = new IoBuffer(this._ownLease(), this._base + index, length, flags);
    child._minimumCapacity = this._minimumCapacity;
    try {
      child._lease.references?.note(child, 'derived');
    } catch {
      // The stack is full. The buffer matters more than its site.
    }
    return child;
  }
}

compareBy(IoBuffer, 'IoBuffer', (buffer) => summaryOf([buffer._remainingBytes()]));

/** @internal A leak report shows `siteText`, if it is given, in place of a stack. */
export function receiveBuffer(handle: BufferHandle, siteText?: string): IoBuffer {
  const { store, ticket, bytes } = openBufferHandle(handle);
  const buffer = store.tickets.receive(ticket, bytes, (lease, bounds) => bufferOver(lease, bounds, siteText));
  if (buffer !== undefined) return buffer;
  throw failure(
    'ERR_STALE_HANDLE',
    `this handle of ${store.label} was already received or revoked. Call share() once for each receiver. ` +
      'For data that every worker reads, even one that starts later, use a SharedCache.',
  );
}

/** @internal The buffer that a ticket delivers. */
export function bufferOver(lease: Lease, bounds: Bounds, siteText?: string): IoBuffer {
  const { offset, capacity, position, limit, flags } = bounds;
  const buffer = new IoBuffer(lease, (offset - lease.region.start) | 0, capacity, flags);
  buffer._position = position;
  buffer._limit = limit;
  try {
    lease.references?.note(buffer, 'received', undefined, siteText);
  } catch {
    // The stack is full, but the ticket is spent, so the buffer must be delivered.
  }
  return buffer;
}

export function checkBuffer(what: string, value: unknown): IoBuffer {
  if (value instanceof IoBuffer) return value._live();
  throw outOfRange(what, 'an IoBuffer (IoBuffer.wrap makes one of plain bytes)', value);
}
