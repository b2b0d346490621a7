import type { TextReader } from '../buffer/codec.js';
import { summaryOf } from '../buffer/comparison.js';
import { checkTextLength, readText } from '../buffer/encodings.js';
import type { IoBuffer } from '../buffer/io-buffer.js';
import type { NumberType } from '../buffer/number-types.js';
import { Flag } from '../buffer/reference.js';
import { mayOverlap } from '../buffer/sources.js';
import { readOnly } from '../errors.js';
import { copy, copyOf } from '../memory/bulk.js';
import { Region } from '../memory/region.js';
import type { ComponentRing, SearchHint } from './component-ring.js';

/** Where a number that spans components is put together. */
const joint = new DataView(new ArrayBuffer(8));

/** Reads and writes that may span components. Callers check the range. Each reader has one, which is also its search hint. */
export class Access implements SearchHint {
  serial = 0;

  constructor(readonly components: ComponentRing) {}

  getNumber<Value>(type: NumberType<Value>, index: number, littleEndian: boolean): Value {
    const component = this.components.find(index, this);
    if (index + type.size <= component.end)
      return type.read(component.region.attached().view, index + component.shift, littleEndian);
    for (let at = 0; at < type.size; at++) joint.setUint8(at, this.byteAt(index + at));
    return type.read(joint, 0, littleEndian);
  }

  putNumber(type: NumberType, index: number, value: unknown, littleEndian: boolean): void {
    const component = this.components.find(index, this);
    if (index + type.size <= component.end && !component.isReadOnly) {
      type.write(component.region.attached().view, index + component.shift, value, littleEndian);
      return;
    }
    type.write(joint, 0, value, littleEndian);
    this.copyIn(index, new Uint8Array(joint.buffer, 0, type.size));
  }

  byteAt(index: number): number {
    const { region, shift } = this.components.find(index, this);
    return region.attached().view.getUint8(index + shift);
  }

  copyOut(index: number, target: Uint8Array): void {
    this.components.walk(index, index + target.length, this, (component, start, end) =>
      copy(component.range(start, end), target, start - index),
    );
  }

  /** The bytes in one piece: a view if they lie in one component, or else a copy. */
  peek(index: number, length: number): Uint8Array {
    const component = length > 0 ? this.components.find(index, this) : undefined;
    if (component !== undefined && index + length <= component.end)
      return component.range(index, index + length);
    const bytes = Buffer.allocUnsafe(length);
    this.copyOut(index, bytes);
    return bytes;
  }

  readText(reader: TextReader, index: number, length: number): string {
    if (checkTextLength(length) === 0) return '';
    const { region, shift, end } = this.components.find(index, this);
    if (index + length <= end) return readText(reader, region, index + shift, length);
    const joined = Buffer.allocUnsafe(length);
    this.copyOut(index, joined);
    return readText(reader, new Region(joined.buffer, joined.byteOffset, length), 0, length);
  }

  checkWritable(from: number, to: number): void {
    const { serial } = this;
    this.components.walk(from, to, this, ({ isReadOnly, region }) => {
      if (isReadOnly) throw readOnly();
      region.attached();
    });
    this.serial = serial;
  }

  copyIn(index: number, source: Uint8Array): void {
    const to = index + source.length;
    this.checkWritable(index, to);
    const bytes = this.feedsItself(index, source) ? copyOf(source) : source;
    this.components.walk(index, to, this, (component, start, end) => {
      const part = end - start === bytes.length ? bytes : bytes.subarray(start - index, end - index);
      copy(part, component.region.bytes, start + component.shift);
    });
  }

  /** What a deep comparison sees of a range. */
  summary(from: number, to: number): string {
    return summaryOf(this.parts(from, to));
  }

  /** Views of a range, which hold no reference. */
  parts(from: number, to: number): Uint8Array[] {
    const parts: Uint8Array[] = [];
    this.components.walk(from, to, this, (component, start, end) => parts.push(component.range(start, end)));
    return parts;
  }

  /** New references to a range. */
  slices(from: number, to: number, littleEndian: boolean): IoBuffer[] {
    const slices: IoBuffer[] = [];
    this.components.walk(from, to, this, (component, start, end) => {
      const slice = component.slice(start, end);
      slice._setFlag(Flag.LittleEndian, littleEndian);
      slices.push(slice);
    });
    return slices;
  }

  /** The first match that lies whole between `from` and `last`. */
  indexOf(needle: number | Uint8Array, from: number, last: number): number | undefined {
    const bytes = typeof needle === 'number' ? Uint8Array.of(needle) : needle;
    if (bytes.length === 0) return from;
    const ahead = new Access(this.components);
    let found: number | undefined;
    this.components.walk(from, last, this, (component, start, end) => {
      const within = component.bytes(start, end).indexOf(needle);
      if (within >= 0) found = start + within;
      // Then the matches that begin in this component and end in a later one.
      const stop = Math.min(end, last - bytes.length + 1);
      for (
        let index = Math.max(start, end - bytes.length + 1);
        found === undefined && index < stop;
        index++
      ) {
        ahead.serial = this.serial;
        if (bytes.every((byte, at) => ahead.byteAt(index + at) === byte)) found = index;
      }
      return found !== undefined;
    });
    return found;
  }

  /** Whether copying piece by piece could overwrite part of `source` before reading it. */
  private feedsItself(index: number, source: Uint8Array): boolean {
    const { serial } = this;
    const to = index + source.length;
    let overlaps = false;
    this.components.walk(index, to, this, (component, start, end) => {
      if (end === to) return true;
      overlaps = mayOverlap(source, component.region, start + component.shift, end - start);
      return overlaps;
    });
    this.serial = serial;
    return overlaps;
  }
}
