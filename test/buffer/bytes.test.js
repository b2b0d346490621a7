import { Readable } from 'node:stream';
import { buffer as collect } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import fc from 'fast-check';
import { IoBuffer } from 'slabpool';
import { bufferOf, cached, own, simple } from '../support/allocators.js';
import { BAD_SIZES, expect, hexOf, rejection, stateOf, throwsCode } from '../support/expect.js';

describe('numbers and bytes', () => {
  it('refuse a bad size or index, and change nothing', () => {
    const buffer = own(cached().allocate(32)).putInt(5).mark();
    const before = [stateOf(buffer), hexOf(buffer)];
    for (const bad of BAD_SIZES) {
      const oneArgument = [
        'get',
        'getLong',
        'getBytes',
        'getSlice',
        'skip',
        'fill',
        'fillAndReset',
        'expand',
        'getHexDump',
      ];
      for (const name of oneArgument) throwsCode('ERR_OUT_OF_RANGE', () => buffer[name](bad));
      for (const name of ['put', 'putDouble', 'getSlice', 'expand'])
        throwsCode('ERR_OUT_OF_RANGE', () => buffer[name](bad, 1));
      for (const name of ['fill', 'getSlice', 'expand'])
        throwsCode('ERR_OUT_OF_RANGE', () => buffer[name](1, bad));
      for (const name of ['position', 'limit', 'capacity', 'minimumCapacity', 'order', 'autoExpand']) {
        throwsCode('ERR_OUT_OF_RANGE', () => Reflect.set(buffer, name, bad));
      }
      throwsCode('ERR_OUT_OF_RANGE', () => buffer.putString('a', { fieldSize: bad }));
      throwsCode('ERR_OUT_OF_RANGE', () => IoBuffer.allocate(bad, { direct: false }));
    }
    throwsCode('ERR_OUT_OF_RANGE', () => buffer.putInt(0, undefined));
    throwsCode('ERR_OUT_OF_RANGE', () => buffer.getInt(undefined));
    expect([stateOf(buffer), hexOf(buffer)]).to.deep.equal(before);
  });

  it('take just the integers that fit', () => {
    const buffer = own(cached().allocate(8));
    for (const [name, bits] of Object.entries({ '': 8, Short: 16, MediumInt: 24, Int: 32, Long: 64 })) {
      const as = bits === 64 ? (value) => value : Number;
      const [min, max] = [-(2n ** BigInt(bits - 1)), 2n ** BigInt(bits) - 1n];
      expect(buffer[`put${name}`](0, as(max))[`get${name}`](0)).to.equal(as(-1n));
      expect(buffer[`put${name}`](0, as(min))[`getUnsigned${name}`](0)).to.equal(as(-min));
      for (const bad of [as(min - 1n), as(max + 1n), 0.5, '1'])
        throwsCode('ERR_OUT_OF_RANGE', () => buffer[`put${name}`](bad));
      throwsCode('ERR_OUT_OF_RANGE', () => buffer[`putUnsigned${name}`](as(-1n)));
    }
    for (const bad of [1e39, '1']) throwsCode('ERR_OUT_OF_RANGE', () => buffer.putFloat(bad));
    throwsCode('ERR_OUT_OF_RANGE', () => buffer.putChar('🙂'));
  });

  it('copy overlapping ranges correctly, even through another wrapper of the same memory', () => {
    const original = own(simple().allocate(200_000));
    const alias = own(IoBuffer.receive(structuredClone(original.share())));
    const pattern = Buffer.from(Uint8Array.from({ length: 200_000 }, (_, index) => index % 251));
    const place = fc.oneof(fc.nat(300), fc.nat(50_000));
    const property = fc.property(place, place, fc.oneof(fc.nat(400), fc.nat(150_000)), (from, to, length) => {
      original.clear().putBytes(pattern).clear();
      alias
        .clear()
        .skip(to)
        .putBytes(original.bytes().subarray(from, from + length));
      return original.equals(Buffer.from(pattern).copyWithin(to, from, from + length));
    });
    fc.assert(property, { seed: 3, numRuns: 150 });
  });

  it('advance a source buffer, fill a target, search and compare', () => {
    const allocator = cached();
    const source = own(bufferOf(allocator, [1, 0xff, 3, 0xff, 4]));
    const buffer = own(allocator.allocate(5)).putBytes(source).flip().skip(2);
    expect(source.remaining).to.equal(0);
    expect([buffer.indexOf(-1), buffer.indexOf(Buffer.of(0xff, 4)), buffer.indexOf(1)]).to.deep.equal([
      3, 3, -1,
    ]);
    expect([
      buffer.compareTo(source.rewind().skip(1)),
      buffer.equals(source.skip(1)),
      buffer.equals('x'),
    ]).to.deep.equal([-1, true, false]);
    const target = new Uint8Array(2);
    expect([buffer.getHexDump(2), buffer.getBytes(target).position, [...target]]).to.deep.equal([
      '03 FF',
      4,
      [3, 0xff],
    ]);
    throwsCode('ERR_OUT_OF_RANGE', () => buffer.putBytes(buffer));
    throwsCode('ERR_OUT_OF_RANGE', () => buffer.putBytes([1]));
  });

  it('cannot be written through a read-only buffer, or one derived from it', () => {
    const readOnly = own(own(own(cached().allocate(16)).asReadOnlyBuffer()).slice());
    const calls = {
      put: [1],
      putInt: [0, 1],
      putBytes: [Buffer.of(1)],
      fill: [1],
      sweep: [],
      compact: [],
      putString: ['a'],
      putObject: [1],
      asWritable: [],
    };
    for (const [name, args] of Object.entries(calls))
      throwsCode('ERR_READ_ONLY', () => readOnly[name](...args));
  });
});

describe('views', () => {
  it('give a typed array where order and alignment allow', () => {
    const buffer = own(cached().allocate(14));
    expect(throwsCode('ERR_OUT_OF_RANGE', () => buffer.asTypedArray(Int32Array)).message).to.include(
      'byte order',
    );
    buffer.order = 'LE';
    buffer.skip(4).asTypedArray(Int32Array).fill(-2);
    expect(hexOf(buffer)).to.equal('00000000fefffffffeffffff0000');
    expect(throwsCode('ERR_OUT_OF_RANGE', () => buffer.asTypedArray(Float64Array)).message).to.include(
      'alignment',
    );
    throwsCode('ERR_OUT_OF_RANGE', () => buffer.asTypedArray(Array));
  });

  it('give a Readable whose chunks outlive the buffer', async () => {
    const allocator = cached();
    const buffer = allocator.allocate(200_000).sweep(3);
    const [whole, abandoned] = [buffer.asReadable(), buffer.asReadable()];
    buffer.release();
    abandoned.destroy();
    const chunks = await whole.toArray();
    own(allocator.allocate(200_000).sweep(9));
    expect(await collect(Readable.from(chunks))).to.deep.equal(Buffer.alloc(200_000, 3));
  });

  it('give a Writable that grows the buffer, or fails when it is full', async () => {
    const buffer = own(cached().allocate(2));
    await rejection(pipeline(Readable.from(['abc']), buffer.asWritable()), 'ERR_OVERFLOW');
    buffer.autoExpand = true;
    await pipeline(Readable.from(['abc', 'def']), buffer.asWritable());
    expect(buffer.flip().getString()).to.equal('abcdef');
  });
});
