/** The number accessors, spelt out because a mapped type has no hover text. number-types.ts defines them. */

/** Reads that advance, in the byte order that `order` gives. */
export interface RelativeGets {
  /** Reads a signed byte, and advances 1 byte. */
  get(): number;
  /** Reads an unsigned byte, and advances 1 byte. */
  getUnsigned(): number;
  /** Reads a signed 16-bit integer, and advances 2 bytes. */
  getShort(): number;
  /** Reads an unsigned 16-bit integer, and advances 2 bytes. */
  getUnsignedShort(): number;
  /** Reads a signed 24-bit integer, and advances 3 bytes. */
  getMediumInt(): number;
  /** Reads an unsigned 24-bit integer, and advances 3 bytes. */
  getUnsignedMediumInt(): number;
  /** Reads a signed 32-bit integer, and advances 4 bytes. */
  getInt(): number;
  /** Reads an unsigned 32-bit integer, and advances 4 bytes. */
  getUnsignedInt(): number;
  /** Reads a signed 64-bit integer, and advances 8 bytes. */
  getLong(): bigint;
  /** Reads an unsigned 64-bit integer, and advances 8 bytes. */
  getUnsignedLong(): bigint;
  /** Reads a 32-bit float, and advances 4 bytes. */
  getFloat(): number;
  /** Reads a 64-bit float, and advances 8 bytes. */
  getDouble(): number;
  /** Reads one UTF-16 unit, and advances 2 bytes. */
  getChar(): string;
}

/** Reads at an index, in the byte order that `order` gives. */
export interface AbsoluteGets {
  /** Reads a signed byte at `index`, and leaves the position. */
  get(index: number): number;
  /** Reads an unsigned byte at `index`, and leaves the position. */
  getUnsigned(index: number): number;
  /** Reads a signed 16-bit integer at `index`, and leaves the position. */
  getShort(index: number): number;
  /** Reads an unsigned 16-bit integer at `index`, and leaves the position. */
  getUnsignedShort(index: number): number;
  /** Reads a signed 24-bit integer at `index`, and leaves the position. */
  getMediumInt(index: number): number;
  /** Reads an unsigned 24-bit integer at `index`, and leaves the position. */
  getUnsignedMediumInt(index: number): number;
  /** Reads a signed 32-bit integer at `index`, and leaves the position. */
  getInt(index: number): number;
  /** Reads an unsigned 32-bit integer at `index`, and leaves the position. */
  getUnsignedInt(index: number): number;
  /** Reads a signed 64-bit integer at `index`, and leaves the position. */
  getLong(index: number): bigint;
  /** Reads an unsigned 64-bit integer at `index`, and leaves the position. */
  getUnsignedLong(index: number): bigint;
  /** Reads a 32-bit float at `index`, and leaves the position. */
  getFloat(index: number): number;
  /** Reads a 64-bit float at `index`, and leaves the position. */
  getDouble(index: number): number;
  /** Reads one UTF-16 unit at `index`, and leaves the position. */
  getChar(index: number): string;
}

/** Writes that advance, in the byte order that `order` gives. */
export interface RelativePuts {
  /** Writes a byte from −128 to 255, and advances 1 byte. */
  put<Self>(this: Self, value: number): Self;
  /** Writes an unsigned byte from 0 to 255, and advances 1 byte. */
  putUnsigned<Self>(this: Self, value: number): Self;
  /** Writes a 16-bit integer from −2¹⁵ to 2¹⁶−1, and advances 2 bytes. */
  putShort<Self>(this: Self, value: number): Self;
  /** Writes an unsigned 16-bit integer from 0 to 2¹⁶−1, and advances 2 bytes. */
  putUnsignedShort<Self>(this: Self, value: number): Self;
  /** Writes a 24-bit integer from −2²³ to 2²⁴−1, and advances 3 bytes. */
  putMediumInt<Self>(this: Self, value: number): Self;
  /** Writes an unsigned 24-bit integer from 0 to 2²⁴−1, and advances 3 bytes. */
  putUnsignedMediumInt<Self>(this: Self, value: number): Self;
  /** Writes a 32-bit integer from −2³¹ to 2³²−1, and advances 4 bytes. */
  putInt<Self>(this: Self, value: number): Self;
  /** Writes an unsigned 32-bit integer from 0 to 2³²−1, and advances 4 bytes. */
  putUnsignedInt<Self>(this: Self, value: number): Self;
  /** Writes a 64-bit integer from −2⁶³ to 2⁶⁴−1, and advances 8 bytes. */
  putLong<Self>(this: Self, value: bigint): Self;
  /** Writes an unsigned 64-bit integer from 0 to 2⁶⁴−1, and advances 8 bytes. */
  putUnsignedLong<Self>(this: Self, value: bigint): Self;
  /** Writes a 32-bit float, and advances 4 bytes. */
  putFloat<Self>(this: Self, value: number): Self;
  /** Writes a 64-bit float, and advances 8 bytes. */
  putDouble<Self>(this: Self, value: number): Self;
  /** Writes one UTF-16 unit, and advances 2 bytes. */
  putChar<Self>(this: Self, value: string): Self;
}

/** Writes at an index, in the byte order that `order` gives. */
export interface AbsolutePuts {
  /** Writes a byte from −128 to 255 at `index`, and leaves the position. */
  put<Self>(this: Self, index: number, value: number): Self;
  /** Writes an unsigned byte from 0 to 255 at `index`, and leaves the position. */
  putUnsigned<Self>(this: Self, index: number, value: number): Self;
  /** Writes a 16-bit integer from −2¹⁵ to 2¹⁶−1 at `index`, and leaves the position. */
  putShort<Self>(this: Self, index: number, value: number): Self;
  /** Writes an unsigned 16-bit integer from 0 to 2¹⁶−1 at `index`, and leaves the position. */
  putUnsignedShort<Self>(this: Self, index: number, value: number): Self;
  /** Writes a 24-bit integer from −2²³ to 2²⁴−1 at `index`, and leaves the position. */
  putMediumInt<Self>(this: Self, index: number, value: number): Self;
  /** Writes an unsigned 24-bit integer from 0 to 2²⁴−1 at `index`, and leaves the position. */
  putUnsignedMediumInt<Self>(this: Self, index: number, value: number): Self;
  /** Writes a 32-bit integer from −2³¹ to 2³²−1 at `index`, and leaves the position. */
  putInt<Self>(this: Self, index: number, value: number): Self;
  /** Writes an unsigned 32-bit integer from 0 to 2³²−1 at `index`, and leaves the position. */
  putUnsignedInt<Self>(this: Self, index: number, value: number): Self;
  /** Writes a 64-bit integer from −2⁶³ to 2⁶⁴−1 at `index`, and leaves the position. */
  putLong<Self>(this: Self, index: number, value: bigint): Self;
  /** Writes an unsigned 64-bit integer from 0 to 2⁶⁴−1 at `index`, and leaves the position. */
  putUnsignedLong<Self>(this: Self, index: number, value: bigint): Self;
  /** Writes a 32-bit float at `index`, and leaves the position. */
  putFloat<Self>(this: Self, index: number, value: number): Self;
  /** Writes a 64-bit float at `index`, and leaves the position. */
  putDouble<Self>(this: Self, index: number, value: number): Self;
  /** Writes one UTF-16 unit at `index`, and leaves the position. */
  putChar<Self>(this: Self, index: number, value: string): Self;
}
