import type { Readable, Writable } from 'node:stream';
import { inspect } from 'node:util';
import { type Allocator, allocatorOrDefault } from '../allocation/allocator.js';
import { bytesOf, checkNeedle } from '../buffer/bytes.js';
import type { TextReader } from '../buffer/codec.js';
import { compareBy, compareInSubsets } from '../buffer/comparison.js';
import { endsMidCharacter } from '../buffer/encodings.js';
import { IoBuffer } from '../buffer/io-buffer.js';
import { normalizeCapacity } from '../buffer/sizing.js';
import { checkBoolean, checkInteger, checkOptions, MAX_SIZE } from '../checks.js';
import { failure, hasCode, noMark, released } from '../errors.js';
import { warnOfMisspeltOptions } from '../option-names.js';
import { Access } from './access.js';
import { addChunks } from './add-chunks.js';
import { ComponentRing, releaseAll } from './component-ring.js';
import { addReads, type Reads } from './reads.js';
import { Sequential } from './sequential.js';
import { StreamAdapters } from './stream-adapters.js';
import { noteAdded, noteSlices } from './tracking.js';
import { addWrites, type Writes } from './writes.js';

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
  /**
   * The end of the bytes that have arrived. Components go on past it with room, which holds whatever
   * its last owner left, so this moves only after a write has succeeded.
   */
  private _written = 0;
  /** The room, set aside for the next write when a buffer was appended in front of it. */
  private _spare: IoBuffer | undefined = undefined;

  constructor(options?: ByteStreamOptions) {
    super(new Access(new ComponentRing()), 0, false);
    const { allocator, maxBytes = Number.POSITIVE_INFINITY, autoDiscard = true } = checkOptions(options);
    warnOfMisspeltOptions('ByteStream', options, ['allocator', 'maxBytes', 'autoDiscard']);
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
    this._index = checkInteger('position', value, this._live().first, this._written);
    if (this._mark > this._index) this._mark = -1;
    this._didRead(0);
  }

  /** Adds bytes at the end. A buffer keeps its position, and is held rather than copied unless it is tiny. */
  append(source: Uint8Array | IoBuffer): this {
    const bytes = bytesOf('source', source);
    const { length } = bytes;
    if (!(source instanceof IoBuffer) || length < MIN_KEPT_BYTES) {
      this._didWrite(this._copyIn(source, bytes));
      return this;
    }
    this._checkRoom(length);
    const components = this._components;
    if (components.last > this._written) {
      const tail = components.find(this._written, this._access);
      this._spare ??= tail.slice(this._written, tail.end);
    }
    const room = components.cutFrom(this._written);
    const added = components.pushBack(source, length);
    this._didWrite(length);
    releaseAll(room);
    noteAdded(components, added);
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
    return this._access.indexOf(checkNeedle(needle), this.position, this._written) ?? -1;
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
    this._live();
    this._mark = -1;
    this._adapters.wake();
    this._dropTo(this._index);
    return this;
  }

  /** Releases every byte, read or not. The stream stays usable. */
  discardAll(): this {
    this._index += this._ahead();
    return this.discard();
  }

  /** New buffers over the unread bytes, which stay unread. The caller releases them. */
  buffers(): IoBuffer[] {
    return noteSlices(this._access.slices(this._index, this._index + this._ahead(), this._littleEndian));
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
    this._isFreed = true;
    this._adapters.wake();
    this._dropTo(this._written);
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
    return this._maxBytes - (this._written - this._live().first);
  }

  /** @internal */
  _ahead(): number {
    this._live();
    return this._written - this._index;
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
    if (size > this._components.last - this._written) this._expand(size);
    return this._written;
  }

  /** @internal */
  override _didRead(size: number): void {
    this._index += size;
    this._adapters.wake();
    if (this._autoDiscard) this._dropTo(this._mark < 0 ? this._index : this._mark);
  }

  /** @internal */
  override _didWrite(size: number): void {
    this._written += size;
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

  /** An empty stream keeps no memory, not even room. */
  private _dropTo(index: number): void {
    if (index < this._written) {
      this._components.dropTo(index);
      return;
    }
    const spare = this._spare;
    this._spare = undefined;
    const room = this._components.cutFrom(index);
    this._components.dropTo(index);
    releaseAll(room);
    spare?.release();
  }

  /** Chunks grow with the queue, so a short one stays small and a long one has few. */
  private _expand(size: number): void {
    const components = this._components;
    const spare = this._spare;
    this._spare = undefined;
    if (spare !== undefined) components.adopt(spare, spare.capacity);
    const lacking = (): number => {
      this._checkRoom(size);
      return size - (components.last - this._written);
    };
    const bytes = lacking();
    const kept = this._written - components.first;
    const ample = normalizeCapacity(Math.min(Math.max(bytes, kept, MIN_CHUNK_BYTES), MAX_CHUNK_BYTES));
    const allocate = (size: number): IoBuffer => this._allocator.allocateUnsafe(size);
    try {
      addChunks(components, lacking, ample, allocate);
    } catch (error) {
      if (bytes >= ample || !hasCode(error, 'ERR_POOL_EXHAUSTED')) throw error;
      addChunks(components, lacking, bytes, allocate);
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
compareBy(ByteStream, 'ByteStream', ({ _access, position, available }) =>
  _access.summary(position, position + available),
);
compareInSubsets(ByteStream);
