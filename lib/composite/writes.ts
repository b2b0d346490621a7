/** The relative writes of a `Sequential`. Text goes through an `IoBuffer`, so the formats cannot differ. */
import type { RelativePuts } from '../buffer/accessors.js';
import { bytesToPut } from '../buffer/bytes.js';
import { IoBuffer } from '../buffer/io-buffer.js';
import { defineAccessors, takesNoIndex } from '../buffer/number-types.js';
import type { PaddedPrefixOptions, StringOptions } from '../buffer/text.js';
import { varintSize, writeVarint } from '../buffer/varint.js';
import { defineMethods, type Sequential } from './sequential.js';

/** The writes of `IoBuffer`, relative to a place of its own. */
export interface Writes extends RelativePuts {
  /** Copies bytes in. A buffer is advanced past them. */
  putBytes(source: ArrayBufferView | ArrayBufferLike | IoBuffer): this;
  /** Writes an integer from 0 to 2⁵³−1 as unsigned LEB128, in one to eight bytes. */
  putVarint(value: number): this;
  /** Writes text with no terminator. */
  putString(text: string, options?: StringOptions): this;
  /** Writes the text's length in bytes, then the text. */
  putPrefixedString(text: string, options?: PaddedPrefixOptions): this;
}

const writes = {
  putBytes(this: Sequential, source: ArrayBufferView | ArrayBufferLike | IoBuffer): Sequential {
    const length = this._copyIn(source, bytesToPut(source));
    if (source instanceof IoBuffer) source._position += length;
    this._didWrite(length);
    return this;
  },

  putVarint(this: Sequential, value: number, second?: never): Sequential {
    if (second !== undefined) throw takesNoIndex();
    const bytes = new Uint8Array(varintSize(value));
    writeVarint(bytes, 0, value);
    return writes.putBytes.call(this, bytes);
  },

  putString(this: Sequential, text: string, options?: StringOptions): Sequential {
    return encode(this, (buffer) => buffer.putString(text, options));
  },

  putPrefixedString(this: Sequential, text: string, options?: PaddedPrefixOptions): Sequential {
    return encode(this, (buffer) => buffer.putPrefixedString(text, options));
  },
};

export function addWrites(target: { prototype: Sequential }): void {
  defineMethods(target, writes);
  defineAccessors(
    target,
    'put',
    (type) =>
      function (this: Sequential, value: unknown): Sequential {
        if (arguments.length > 1) throw takesNoIndex();
        type.check(value);
        this._access.putNumber(type, this._reserve(type.size), value, this._littleEndian);
        this._didWrite(type.size);
        return this;
      },
  );
}

const SCRATCH_BYTES = 4096;
let idleScratch: IoBuffer | undefined;

function encode(place: Sequential, write: (buffer: IoBuffer) => void): Sequential {
  // Taken while in use, since a custom encoding or a flusher may write text too.
  const scratch = idleScratch ?? IoBuffer.allocate(SCRATCH_BYTES, { direct: false });
  idleScratch = undefined;
  scratch.clear().autoExpand = true;
  scratch.order = place.order;
  write(scratch);
  writes.putBytes.call(place, scratch.flip()._remainingBytes());
  if (scratch.capacity === SCRATCH_BYTES) idleScratch = scratch;
  return place;
}
