/** A buffer's bytes as a typed array, or as one of Node's streams. */
import { endianness } from 'node:os';
import { Readable, Writable } from 'node:stream';
import { failure, outOfRange } from '../errors.js';
import type { BufferBytes } from './bytes.js';
import { changedMeanwhile } from './sources.js';

/** The constructor of a typed array, such as `Int32Array`. */
export interface TypedArrayKind<View> {
  new (buffer: ArrayBufferLike, byteOffset: number, length: number): unknown;
  readonly prototype: View;
  readonly BYTES_PER_ELEMENT: number;
  readonly name: string;
}

export function elementBytesOf(Kind: TypedArrayKind<unknown>): number {
  const size = Kind?.BYTES_PER_ELEMENT;
  if (typeof Kind === 'function' && size >= 1) return size;
  throw outOfRange('the kind', 'a typed array class', Kind);
}

export function typedArrayOf<View>(buffer: BufferBytes, Kind: TypedArrayKind<View>): View {
  const size = elementBytesOf(Kind);
  const bytes = buffer.bytes();
  const lease = buffer._ownLease();
  if (size > 1 && buffer.order !== endianness()) {
    throw failure(
      'ERR_OUT_OF_RANGE',
      `a ${Kind.name} has this machine's byte order, ${endianness()}, but the buffer's is ${buffer.order}. ` +
        `Set order to '${endianness()}', or use the get and put methods.`,
    );
  }
  if (bytes.byteOffset % size !== 0) {
    throw failure(
      'ERR_OUT_OF_RANGE',
      `a ${Kind.name} needs an alignment of ${size} bytes, and position ${buffer.position} is ` +
        `${bytes.byteOffset % size} past one. Move the position, or use the get and put methods.`,
    );
  }
  const view = new Kind(bytes.buffer, bytes.byteOffset, Math.floor(bytes.length / size)) as View;
  // A subclass's constructor is users' code.
  if (buffer._live()._lease !== lease) throw changedMeanwhile('the buffer');
  return view;
}

/** Takes over `own`. Chunks are copies, since a consumer may keep them for any time. */
export function readableOf(own: BufferBytes): Readable {
  return new Readable({
    read(size) {
      if (own.hasRemaining) this.push(own.getBytes(Math.min(Math.max(size, 1), own.remaining)));
      if (own.isReleased || own.hasRemaining) return;
      own.release();
      this.push(null);
    },
    destroy(error, done) {
      own.free();
      done(error);
    },
  });
}

/** It takes no reference, which would stop the buffer from growing. */
export function writableOf(buffer: BufferBytes): Writable {
  buffer._checkWritable();
  return new Writable({
    write(chunk: Buffer, _encoding, done) {
      try {
        buffer.putBytes(chunk);
      } catch (error) {
        done(error as Error);
        return;
      }
      done();
    },
  });
}
