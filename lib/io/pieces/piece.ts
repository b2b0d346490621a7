import type { AllocatorCore } from '../../allocation/core.js';
import { IoBuffer } from '../../buffer/io-buffer.js';
import { Flag } from '../../buffer/reference.js';
import { checkSize } from '../../checks.js';
import { failure, outOfRange } from '../../errors.js';
import { copy } from '../../memory/bulk.js';
import { isDetached, looksEmpty } from '../../memory/region.js';
import { isView, withFixedLength } from '../../memory/views.js';
import { checkIntact, detachedPiece } from './detached.js';
import { Right } from './rights.js';

const NO_BYTES: Buffer = Buffer.alloc(0);
/** Shorter frames of a plain piece are slices of one copied block, which saves an allocation each. */
const SMALL_FRAME_BYTES = 2048;
const BLOCK_BYTES = 16 * 1024;

/** The latest thing that a source gave, as bytes. Nothing refers to it after `drop`, so the source may reuse it. */
export class Piece {
  /** Where the unused bytes begin. */
  at = 0;
  length = 0;
  right = Right.Copy;
  /** Whether it was a string, and so is UTF-8 whatever the input once was. */
  isText = false;
  /** The first half of a surrogate pair that ended the last string. */
  halfPair = '';
  private memory = NO_BYTES;
  /** Keeps a piece that is a buffer alive, and in place. */
  private reference: IoBuffer | undefined = undefined;
  /** Allocator memory with the piece's bytes from `blockStart` on: the piece itself, or a copy of some. */
  private block: IoBuffer | undefined = undefined;
  private blockStart = 0;
  private blockEnd = 0;

  /** All of the bytes. Users' code may have run since they came, so each use asks anew. */
  get bytes(): Buffer {
    checkIntact(this.memory, this.length);
    return this.memory;
  }

  get remaining(): number {
    return this.length - this.at;
  }

  /** Call only after `drop`. */
  load(value: unknown, right: Right): void {
    this.isText = typeof value === 'string';
    this.right = this.isText ? Right.Keep : right;
    if (typeof value === 'string') this.memory = this.encode(value);
    else if (isView(value)) this.memory = asBuffer(value);
    else if (value instanceof IoBuffer) this.hold(value);
    else throw outOfRange('each piece of the source', 'a Uint8Array, an IoBuffer or a string', value);
    this.length = this.memory.length;
    if (!this.isText) this.checkNoHalfPair();
  }

  checkNoHalfPair(): void {
    if (this.halfPair !== '') throw loneSurrogate(this.halfPair, 'the end');
  }

  /** Passes the next `length` bytes, and returns them. */
  take(length: number): Buffer {
    const { bytes, at } = this;
    this.at += length;
    return length === bytes.length ? bytes : bytes.subarray(at, at + length);
  }

  /** A frame that shares its memory with others, if that suits it and there is room. */
  slice(start: number, end: number, core: AllocatorCore): IoBuffer | undefined {
    if (this.block === undefined || end > this.blockEnd) {
      this.dropBlock();
      if (end - start >= SMALL_FRAME_BYTES) return undefined;
      this.blockEnd = Math.min(start + BLOCK_BYTES, this.length);
      this.block = core.allocateIfRoom(this.blockEnd - start);
      this.blockStart = start;
      this.block?.putBytes(this.bytes.subarray(start, this.blockEnd));
    }
    return this.block?._derive(start - this.blockStart, end - start);
  }

  /** Gives up all allocator memory, before a wait for some. */
  makePrivate(): void {
    if (this.reference !== undefined) {
      const rest = Buffer.allocUnsafe(this.remaining);
      copy(this.take(this.remaining), rest, 0);
      this.drop();
      this.memory = rest;
      this.length = rest.length;
    }
    this.dropBlock();
  }

  drop(): void {
    const { reference } = this;
    this.reference = undefined;
    this.memory = NO_BYTES;
    this.at = 0;
    this.length = 0;
    this.dropBlock();
    reference?.release();
  }

  private dropBlock(): void {
    const { block } = this;
    this.block = undefined;
    this.blockStart = 0;
    block?.release();
  }

  private hold(buffer: IoBuffer): void {
    this.right = Right.Copy;
    this.reference = buffer.slice();
    this.reference._setFlag(Flag.LittleEndian, false);
    this.memory = buffer.bytes();
    this.blockEnd = this.memory.length;
    if (buffer._isShareable) this.block = this.reference.acquire();
  }

  private encode(value: string): Buffer {
    const joined = this.halfPair + value;
    const endsInHalf = (joined.charCodeAt(joined.length - 1) & 0xfc00) === 0xd800;
    const text = endsInHalf ? joined.slice(0, -1) : joined;
    this.halfPair = joined.slice(text.length);
    if (text.isWellFormed()) return Buffer.from(text);
    const index = text.search(/\p{Surrogate}/u);
    throw loneSurrogate(text[index], `index ${Math.max(index - joined.length + value.length, 0)}`);
  }
}

function asBuffer(view: ArrayBufferView): Buffer {
  if ((!Buffer.isBuffer(view) || looksEmpty(view)) && isDetached(view)) throw detachedPiece();
  const length = checkSize('the length of a piece', view.byteLength);
  return Buffer.isBuffer(view) ? withFixedLength(view) : Buffer.from(view.buffer, view.byteOffset, length);
}

function loneSurrogate(unit: string, where: string): Error {
  const point = unit.charCodeAt(0).toString(16).toUpperCase();
  const problem = `UTF-8 cannot hold the lone surrogate U+${point}, at ${where} of a string from the source`;
  return failure('ERR_BAD_DATA', `${problem}. Remove it first, as with toWellFormed().`);
}
