import { type ByteOrder, isLittleEndian } from '../../buffer/position.js';
import { MAX_VARINT_BYTES, readVarint } from '../../buffer/varint.js';
import { checkChoice, checkInteger, checkOptions, checkSize, MAX_SIZE } from '../../checks.js';
import { failure } from '../../errors.js';
import { warnOfMisspeltOptions } from '../../option-names.js';
import { type Decoder, type DecoderOptions, type FrameBounds, maxFrameBytesOf } from './decoders.js';

/** Options of `lengthField`. A frame is `offset + size + value + adjustment` bytes, less its first `strip`. */
export interface LengthFieldOptions extends DecoderOptions {
  /** Bytes before the field: 0 by default. */
  offset?: number;
  /** Bytes in the field, which is unsigned: 1, 2, 3, 4 (the default) or 8; or as many as its LEB128 takes. */
  size?: number | 'varint';
  /** `'BE'` by default. A varint has an order of its own. */
  order?: ByteOrder;
  /** 0 by default. Negative if the value counts the header too. */
  adjustment?: number;
  /** `offset + size` by default. */
  strip?: number;
}

/** A decoder of frames that give their own length. */
export function lengthField(options?: LengthFieldOptions): Decoder {
  const maxFrameBytes = maxFrameBytesOf(options);
  const { offset = 0, size = 4, order = 'BE', adjustment = 0, strip } = checkOptions(options);
  warnOfMisspeltOptions('lengthField', options, [
    'maxFrameBytes',
    'offset',
    'size',
    'order',
    'adjustment',
    'strip',
  ]);
  checkSize('offset', offset);
  checkChoice('size', size, [1, 2, 3, 4, 8, 'varint']);
  if (strip !== undefined) checkSize('strip', strip);
  const step = isLittleEndian(order) ? -1 : 1;
  checkInteger('adjustment', adjustment, -MAX_SIZE, MAX_SIZE);

  function boundsOf(value: number, fieldEnd: number): FrameBounds {
    const header = strip ?? fieldEnd;
    const total = fieldEnd + value + adjustment;
    if (total >= fieldEnd && total >= header) return { header, length: total - header, trailer: 0 };
    const problem = `a length of ${value} makes a frame of ${total} bytes, with a header of ${Math.max(fieldEnd, header)}`;
    throw failure('ERR_BAD_DATA', `${problem}. Check the sender, and the adjustment and strip options.`);
  }

  if (size === 'varint') {
    return {
      maxFrameBytes,
      maxOverheadBytes: offset + MAX_VARINT_BYTES,
      measure(bytes, start) {
        const field = readVarint(bytes, start + offset, bytes.length);
        return field && boundsOf(field.value, offset + field.size);
      },
    };
  }
  const fieldEnd = offset + size;
  const highByte = step > 0 ? offset : fieldEnd - 1;
  return {
    maxFrameBytes,
    maxOverheadBytes: fieldEnd,
    measure(bytes, start) {
      if (bytes.length - start < fieldEnd) return undefined;
      // Past 2⁵³ this rounds, but is then far over any limit.
      let value = 0;
      for (let index = 0; index < size; index++) value = value * 256 + bytes[start + highByte + index * step];
      return boundsOf(value, fieldEnd);
    },
  };
}
