/** Each number type, once, for buffers, composites and streams alike. */
import { failure, outOfRange } from '../errors.js';

export interface NumberType<Value = unknown> {
  readonly size: number;
  /** Throws unless the type can hold the value. */
  check(value: unknown): void;
  read(view: DataView, at: number, littleEndian: boolean): Value;
  write(view: DataView, at: number, value: Value, littleEndian: boolean): void;
}

function integers(min: number, max: number): (value: unknown) => void {
  return (value) => {
    const isInteger = typeof value === 'number' && ((value | 0) === value || value >>> 0 === value);
    if (!isInteger || value < min || value > max)
      throw outOfRange('value', `an integer from ${min} to ${max}`, value);
  };
}

function bigints(min: bigint, max: bigint): (value: unknown) => void {
  return (value) => {
    if (typeof value === 'bigint' && value >= min && value <= max) return;
    throw outOfRange('value', `a bigint from ${min} to ${max}`, value);
  };
}

function checkFloat(value: unknown): void {
  if (typeof value !== 'number') throw outOfRange('value', 'a number', value);
}

function readMedium(view: DataView, at: number, littleEndian: boolean): number {
  return littleEndian
    ? view.getUint16(at, true) | (view.getUint8(at + 2) << 16)
    : view.getUint16(at + 1) | (view.getUint8(at) << 16);
}

// A signed type takes unsigned values too, and its unsigned twin writes the same way.

const Byte: NumberType<number> = {
  size: 1,
  check: integers(-0x80, 0xff),
  read: (view, at) => view.getInt8(at),
  write: (view, at, value) => view.setInt8(at, value),
};

const Short: NumberType<number> = {
  size: 2,
  check: integers(-0x8000, 0xffff),
  read: (view, at, littleEndian) => view.getInt16(at, littleEndian),
  write: (view, at, value, littleEndian) => view.setInt16(at, value, littleEndian),
};

const MediumInt: NumberType<number> = {
  size: 3,
  check: integers(-0x80_0000, 0xff_ffff),
  read: (view, at, littleEndian) => (readMedium(view, at, littleEndian) << 8) >> 8,
  write: (view, at, value, littleEndian) => {
    view.setUint16(littleEndian ? at : at + 1, value, littleEndian);
    view.setUint8(littleEndian ? at + 2 : at, value >> 16);
  },
};

const Int: NumberType<number> = {
  size: 4,
  check: (value) => {
    if (typeof value === 'number' && ((value | 0) === value || value >>> 0 === value)) return;
    throw outOfRange('value', 'an integer from -2147483648 to 4294967295', value);
  },
  read: (view, at, littleEndian) => view.getInt32(at, littleEndian),
  write: (view, at, value, littleEndian) => view.setInt32(at, value, littleEndian),
};

const Long: NumberType<bigint> = {
  size: 8,
  check: bigints(-(2n ** 63n), 2n ** 64n - 1n),
  read: (view, at, littleEndian) => view.getBigInt64(at, littleEndian),
  write: (view, at, value, littleEndian) => view.setBigInt64(at, value, littleEndian),
};

function unsigned<Value>(
  { size, write }: NumberType<Value>,
  check: NumberType['check'],
  read: NumberType<Value>['read'],
): NumberType<Value> {
  return { size, check, read, write };
}

const Float: NumberType<number> = {
  size: 4,
  check: (value) => {
    checkFloat(value);
    if (Number.isFinite(value) && !Number.isFinite(Math.fround(value as number))) {
      throw outOfRange('value', 'within the range of a 32-bit float', value);
    }
  },
  read: (view, at, littleEndian) => view.getFloat32(at, littleEndian),
  write: (view, at, value, littleEndian) => view.setFloat32(at, value, littleEndian),
};

const Double: NumberType<number> = {
  size: 8,
  check: checkFloat,
  read: (view, at, littleEndian) => view.getFloat64(at, littleEndian),
  write: (view, at, value, littleEndian) => view.setFloat64(at, value, littleEndian),
};

const Char: NumberType<string> = {
  size: 2,
  check: (value) => {
    if (typeof value !== 'string' || value.length !== 1) throw outOfRange('value', 'one UTF-16 unit', value);
  },
  read: (view, at, littleEndian) => String.fromCharCode(view.getUint16(at, littleEndian)),
  write: (view, at, value, littleEndian) => view.setUint16(at, value.charCodeAt(0), littleEndian),
};

/** By the name that follows `get` and `put`. */
export const NUMBER_TYPES = {
  '': Byte,
  Unsigned: unsigned(Byte, integers(0, 0xff), (view, at) => view.getUint8(at)),
  Short,
  UnsignedShort: unsigned(Short, integers(0, 0xffff), (view, at, littleEndian) =>
    view.getUint16(at, littleEndian),
  ),
  MediumInt,
  UnsignedMediumInt: unsigned(MediumInt, integers(0, 0xff_ffff), readMedium),
  Int,
  UnsignedInt: unsigned(Int, integers(0, 0xffff_ffff), (view, at, littleEndian) =>
    view.getUint32(at, littleEndian),
  ),
  Long,
  UnsignedLong: unsigned(Long, bigints(0n, 2n ** 64n - 1n), (view, at, littleEndian) =>
    view.getBigUint64(at, littleEndian),
  ),
  Float,
  Double,
  Char,
};

export function takesNoIndex(): Error {
  return failure(
    'ERR_OUT_OF_RANGE',
    'this method is relative, and takes no index. Move to the place first, or use an absolute method.',
  );
}

/** Gives a class a `get…` or `put…` method for each type. */
export function defineAccessors(
  target: { prototype: object },
  verb: 'get' | 'put',
  make: (type: NumberType) => CallableFunction,
): void {
  for (const [name, type] of Object.entries(NUMBER_TYPES)) {
    const value = Object.defineProperty(make(type), 'name', { value: verb + name });
    Object.defineProperty(target.prototype, verb + name, { value, writable: true, configurable: true });
  }
}
