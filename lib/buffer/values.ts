import { copy, copyOut } from '../memory/bulk.js';
import { bitsOf, type EnumType, type MemberOf, memberAt, ordinalOf, setOf } from './enums.js';
import { NUMBER_TYPES, type NumberType } from './number-types.js';
import { Flag } from './reference.js';
import { deserialize, serialize } from './serialization.js';
import { BufferText } from './text.js';

type Get<E> = [type: E] | [index: number, type: E];
type Put<Value, E> = [value: Value, type: E] | [index: number, value: Value, type: E];
type PutOne<E extends EnumType> = Put<NoInfer<MemberOf<E>>, E>;
type PutSet<E extends EnumType> = Put<Iterable<NoInfer<MemberOf<E>>>, E>;

const { Unsigned, UnsignedShort, UnsignedInt, UnsignedLong } = NUMBER_TYPES;

/** Enums, enum sets and objects. Enum methods take an optional index first and the enum last. */
export class BufferValues extends BufferText {
  /** Reads a one-byte ordinal. */
  getEnum<const E extends EnumType>(...args: Get<E>): MemberOf<E> {
    return this._getMember(Unsigned, args);
  }

  /** Reads a two-byte ordinal. */
  getEnumShort<const E extends EnumType>(...args: Get<E>): MemberOf<E> {
    return this._getMember(UnsignedShort, args);
  }

  /** Reads a four-byte ordinal. */
  getEnumInt<const E extends EnumType>(...args: Get<E>): MemberOf<E> {
    return this._getMember(UnsignedInt, args);
  }

  /** Writes a one-byte ordinal. */
  putEnum<const E extends EnumType>(...args: PutOne<E>): this {
    return this._putMember(Unsigned, args);
  }

  /** Writes a two-byte ordinal. */
  putEnumShort<const E extends EnumType>(...args: PutOne<E>): this {
    return this._putMember(UnsignedShort, args);
  }

  /** Writes a four-byte ordinal. */
  putEnumInt<const E extends EnumType>(...args: PutOne<E>): this {
    return this._putMember(UnsignedInt, args);
  }

  /** Reads a one-byte bit vector. */
  getEnumSet<const E extends EnumType>(...args: Get<E>): Set<MemberOf<E>> {
    return this._getSet(Unsigned, args);
  }

  /** Reads a two-byte bit vector. */
  getEnumSetShort<const E extends EnumType>(...args: Get<E>): Set<MemberOf<E>> {
    return this._getSet(UnsignedShort, args);
  }

  /** Reads a four-byte bit vector. */
  getEnumSetInt<const E extends EnumType>(...args: Get<E>): Set<MemberOf<E>> {
    return this._getSet(UnsignedInt, args);
  }

  /** Reads an eight-byte bit vector. */
  getEnumSetLong<const E extends EnumType>(...args: Get<E>): Set<MemberOf<E>> {
    return this._getSet(UnsignedLong, args);
  }

  /** Writes a one-byte bit vector. */
  putEnumSet<const E extends EnumType>(...args: PutSet<E>): this {
    return this._putSet(Unsigned, args);
  }

  /** Writes a two-byte bit vector. */
  putEnumSetShort<const E extends EnumType>(...args: PutSet<E>): this {
    return this._putSet(UnsignedShort, args);
  }

  /** Writes a four-byte bit vector. */
  putEnumSetInt<const E extends EnumType>(...args: PutSet<E>): this {
    return this._putSet(UnsignedInt, args);
  }

  /** Writes an eight-byte bit vector. */
  putEnumSetLong<const E extends EnumType>(...args: PutSet<E>): this {
    return this._putSet(UnsignedLong, args);
  }

  /** Reads what `putObject` wrote. The result does not point into this buffer. */
  getObject(): unknown {
    const length = this._peekPrefixed(4);
    const bytes = copyOut(this._lease.region, this._base + this._position + 4, length);
    const value = deserialize(bytes);
    this._readNext(4 + length);
    return value;
  }

  /** Writes a four-byte length, then the value as `v8.serialize` does. */
  putObject(value: unknown): this {
    this._checkWritable();
    const bytes = serialize(value);
    const at = this._reserveNext(4 + bytes.length);
    this._view.setInt32(at, bytes.length, this._has(Flag.LittleEndian));
    copy(bytes, this._lease.region.bytes, at + 4);
    this._position += 4 + bytes.length;
    return this;
  }

  private _getMember<Member>(width: NumberType<number>, args: unknown[]): Member {
    return this._getAs(width, args, memberAt) as Member;
  }

  private _getSet<Member>(width: NumberType<number> | NumberType<bigint>, args: unknown[]): Set<Member> {
    return this._getAs<number | bigint>(width, args, (bits, type) =>
      setOf(BigInt(bits), type),
    ) as Set<Member>;
  }

  private _putMember(width: NumberType<number>, args: unknown[]): this {
    return this._putAs(width, args, (member, type) => ordinalOf(member, type, 256 ** width.size - 1));
  }

  private _putSet(width: NumberType, args: unknown[]): this {
    return this._putAs(width, args, (set, type) => {
      const bits = bitsOf(set, type, 8 * width.size);
      return width === UnsignedLong ? bits : Number(bits);
    });
  }

  private _getAs<Raw>(
    width: NumberType<Raw>,
    args: unknown[],
    convert: (raw: Raw, type: unknown) => unknown,
  ): unknown {
    const isRelative = args.length < 2;
    const at = isRelative ? this._peekNext(width.size) : this._readAt(args[0], width.size);
    const raw = width.read(this._lease.region.attached().view, at, this._has(Flag.LittleEndian));
    const value = convert(raw, args[isRelative ? 0 : 1]);
    if (isRelative) this._readNext(width.size);
    return value;
  }

  private _putAs(
    width: NumberType,
    args: unknown[],
    convert: (value: unknown, type: unknown) => unknown,
  ): this {
    this._live();
    const isRelative = args.length < 3;
    const raw = isRelative ? convert(args[0], args[1]) : convert(args[1], args[2]);
    const at = isRelative ? this._reserveNext(width.size) : this._writeAt(args[0], width.size);
    width.write(this._lease.region.attached().view, at, raw, this._has(Flag.LittleEndian));
    if (isRelative) this._position += width.size;
    return this;
  }
}
