import type { Readable, Writable } from 'node:stream';
import { inspect } from 'node:util';
import type { Allocator } from '../allocation/allocator.js';
import { bytesOf, checkNeedle } from '../buffer/bytes.js';
import { endsMidCharacter, type TextReader } from '../buffer/encodings.js';
import { IoBuffer } from '../buffer/io-buffer.js';
import { allocatorOrDefault } from '../buffer/origin.js';
import { normalizeCapacity } from '../buffer/sizing.js';
import { checkBoolean, checkInteger, checkOptions, MAX_SIZE } from '../checks.js';
import { failure, hasCode, noMark, released } from '../errors.js';
import { Access } from './access.js';
import { allocateChunks } from './allocate-chunks.js';
import { ComponentRing } from './component-ring.js';
import { addReads, addWrites, type Reads, Sequential, type Writes } from './sequential.js';
import { StreamAdapters } from './stream-adapters.js';

/** Options of `ByteStream`. */
export interface ByteStreamOptions {
  /** Where copied bytes go: this thread's default allocator by default. */
  allocator?: Allocator;
  /** The most bytes that it keeps, read or not. No bound by default. */
  maxBytes?: number;
  /** Release bytes as they are read, except those from the mark on. On by default. */
  autoDiscard?: boolean;
}

/** A shorter buffer is copied, so that tiny appends do not each pin a chunk. */
const MIN_KEPT_BYTES = 256;
const MIN_CHUNK_BYTES = 256;
const MAX_CHUNK_BYTES = 64 * 1024;

export interface ByteStream extends Reads, Writes {}

/** A queue of bytes, written at the end and read at the front. A read that would block consumes nothing. */
export class ByteStream extends Sequential {
  private readonly _components: ComponentRing;
  private readonly _allocator: Allocator;
  private readonly _maxBytes: number;
  private readonly _autoDiscard: boolean;
  private readonly _adapters = new StreamAdapters(this);
  private _mark = -1;
  private _isFreed = false;
  /** Unused bytes after the last component, if that is a chunk of this stream's own. */
  private _tailRoom = 0;
  /** Those bytes, set aside for the next write when a buffer was appended after them. */
  private _spare: IoBuffer | undefined = undefined;

  constructor(options?: ByteStreamOptions) {
    super(new Access(new ComponentRing()), 0, false);
    const { allocator, maxBytes = Number.POSITIVE_INFINITY, autoDiscard = true } = checkOptions(options);
    this._components = this._access.components;
    this._allocator = allocatorOrDefault(allocator);
    this._maxBytes = maxBytes === Number.POSITIVE_INFINITY ? maxBytes : checkInteger('maxBytes', maxBytes, 0);
    this._autoDiscard = checkBoolean('autoDiscard', autoDiscard);
  }

  /** Bytes that have arrived and are unread. */
  get available(): number {
    return this._ahead();
  }

  /** Bytes read since the stream was made. It can be set to any byte that has not been discarded. */
  get position(): number {
    this._live();
    return this._index;
  }

  set position(value: number) {
    const { first, last } = this._live();
    this._index = checkInteger('position', value, first, last);
    if (this._mark > this._index) this._mark = -1;
    this._didRead(0);
  }

  /** Adds bytes at the end. A buffer keeps its position, and is held rather than copied unless it is tiny. */
  append(source: Uint8Array | IoBuffer): this {
    const bytes = bytesOf('source', source);
    if (!(source instanceof IoBuffer) || bytes.length < MIN_KEPT_BYTES) return this.putBytes(bytes);
    this._checkRoom(bytes.length);
    const tail = this._components.lastComponent;
    if (tail !== undefined && this._tailRoom > 0)
      this._spare = tail.slice(tail.end, tail.end + this._tailRoom);
    this._components.pushBack(source, bytes.length);
    this._tailRoom = 0;
    this._didWrite();
    return this;
  }

  /** Passes `length` bytes. */
  skip(length: number): this {
    this._checkReadable(checkInteger('length', length, 0));
    this._didRead(length);
    return this;
  }

  /** The position of the first match among the unread bytes, or −1. */
  indexOf(needle: number | Uint8Array | IoBuffer): number {
    return this._access.indexOf(checkNeedle(needle), this.position) ?? -1;
  }

  /** Notes the position for `reset()`. Bytes from there on are kept until the next `mark()` or `discard()`. */
  mark(): this {
    this._mark = this.position;
    this._didRead(0);
    return this;
  }

  /** Returns to the mark. */
  reset(): this {
    this._live();
    if (this._mark < 0) throw noMark();
    this.position = this._mark;
    return this;
  }

  /** Releases the bytes that have been read, and drops the mark. */
  discard(): this {
    this._dropTo(this.position);
    this._mark = -1;
    this._adapters.wake();
    return this;
  }

  /** Releases every byte, read or not. The stream stays usable. */
  discardAll(): this {
    this._index = this._live().last;
    return this.discard();
  }

  /** New buffers over the unread bytes, which stay unread. The caller releases them. */
  buffers(): IoBuffer[] {
    return this._access.slices(this._index, this._live().last, this._littleEndian);
  }

  /** Reads the stream, as copies. It ends when no bytes are left and no `asWritable()` is open. */
  asReadable(): Readable {
    this._live();
    return this._adapters.readable();
  }

  /** Appends to the stream. When that is full it waits for an open `asReadable()`, or else fails. */
  asWritable(): Writable {
    this._live();
    return this._adapters.writable();
  }

  /** Releases every byte. Any later use throws `ERR_RELEASED`. */
  free(): void {
    if (!this._isFreed) this.discardAll();
    this._isFreed = true;
  }

  [Symbol.dispose](): void {
    this.free();
  }

  override toString(): string {
    return `ByteStream[${this._isFreed ? 'freed' : `position=${this._index} available=${this.available}`}]`;
  }

  toJSON(): string {
    return this.toString();
  }

  /** @internal */
  [inspect.custom](): string {
    return this.toString();
  }

  /** @internal */
  get _room(): number {
    const { first, last } = this._live();
    return this._maxBytes - (last - first);
  }

  /** @internal */
  _ahead(): number {
    return this._live().last - this._index;
  }

  /** @internal */
  _checkReadable(size: number): void {
    const available = this._ahead();
    if (size <= available) return;
    throw failure(
      'ERR_WOULD_BLOCK',
      `${size} bytes are needed and ${available} have arrived. Try again after more.`,
    );
  }

  /** @internal */
  _reserve(size: number): number {
    this._checkRoom(size);
    const components = this._components;
    const start = components.last;
    const inTail = Math.min(size, this._tailRoom);
    const spare = size > 0 ? this._spare : undefined;
    const lacking = size - inTail - (spare?.capacity ?? 0);
    const chunks = lacking > 0 ? this._allocate(lacking) : [];
    if (spare !== undefined) {
      chunks.unshift(spare);
      this._spare = undefined;
    }
    if (inTail > 0) components.extendLast(inTail);
    this._tailRoom -= inTail;
    for (const chunk of chunks) {
      const used = Math.min(start + size - components.last, chunk.capacity);
      this._tailRoom = chunk.capacity - used;
      components.adopt(chunk, used);
    }
    return start;
  }

  /** @internal */
  override _didRead(size: number): void {
    this._index += size;
    if (this._autoDiscard) this._dropTo(this._mark < 0 ? this._index : this._mark);
    this._adapters.wake();
  }

  /** @internal */
  override _didWrite(): void {
    this._adapters.wake();
  }

  /** @internal */
  override _checkWholeCharacters(codec: TextReader, length: number): void {
    if (endsMidCharacter(codec, this._access.peek(this._index, length))) this._checkReadable(length + 1);
  }

  /** @internal A longer one could never arrive. */
  override _maxPrefixed(prefixLength: number): number {
    return Math.min(this._maxBytes - prefixLength, MAX_SIZE);
  }

  /** An empty stream keeps no memory. */
  private _dropTo(index: number): void {
    this._components.dropTo(index);
    if (this._components.count > 0) return;
    this._spare?.release();
    this._spare = undefined;
    this._tailRoom = 0;
  }

  /** Chunks grow with the queue, so a short one stays small and a long one has few. */
  private _allocate(bytes: number): IoBuffer[] {
    const { first, last } = this._components;
    const ample = normalizeCapacity(
      Math.min(Math.max(bytes, last - first, MIN_CHUNK_BYTES), MAX_CHUNK_BYTES),
    );
    const allocate = (size: number): IoBuffer => this._allocator.allocateUnsafe(size);
    try {
      return allocateChunks(bytes, ample, allocate);
    } catch (error) {
      if (bytes >= ample || !hasCode(error, 'ERR_POOL_EXHAUSTED')) throw error;
      return allocateChunks(bytes, bytes, allocate);
    }
  }

  private _checkRoom(size: number): void {
    const room = this._room;
    if (size <= room) return;
    const problem = `cannot add ${size} bytes with room for ${room} of ${this._maxBytes}`;
    throw failure('ERR_STREAM_FULL', `${problem}. Read or discard some, or raise maxBytes.`);
  }

  private _live(): ComponentRing {
    if (this._isFreed) throw released('stream');
    return this._components;
  }
}

addReads(ByteStream);
addWrites(ByteStream);
