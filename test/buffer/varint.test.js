import fc from 'fast-check';
import { ByteStream, CompositeBuffer, CompositeWriter } from 'slabpool';
import { cached, own } from '../support/allocators.js';
import { expect, throwsCode } from '../support/expect.js';
import { readersOf, unread } from './readers.js';

const KNOWN = [
  [0, '00'],
  [127, '7f'],
  [128, '8001'],
  [300, 'ac02'],
  [624_485, 'e58e26'],
  [268_435_455, 'ffffff7f'],
  [2 ** 32, '8080808010'],
  [2 ** 49 - 1, 'ffffffffffff7f'],
  [2 ** 53 - 1, 'ffffffffffffff0f'],
];

describe('a varint', () => {
  it('is read as protobuf writes it, padded or not', () => {
    for (const [value, hex] of [...KNOWN, [1, '81808080808080808000']]) {
      for (const reader of readersOf(Buffer.from(`${hex}ff`, 'hex'))) {
        expect([reader.getVarint(), unread(reader)], `${reader}`).to.eql([value, 1]);
      }
    }
  });

  it('is written in its shortest form by every writer', () => {
    const allocator = cached();
    for (const [value, hex] of KNOWN) {
      const size = hex.length / 2;
      const composite = own(new CompositeBuffer());
      new CompositeWriter(composite, { allocator, chunkBytes: 1 }).putVarint(value);
      const room = own(new CompositeBuffer([own(allocator.allocate(size))]));
      room.cursor().putVarint(value);
      const stream = own(new ByteStream({ allocator })).putVarint(value);
      const buffer = own(allocator.allocate(size)).putVarint(value).flip();
      for (const reader of [composite.cursor(), room.cursor(), stream, buffer]) {
        expect(reader.getBytes(unread(reader)).toString('hex')).to.equal(hex);
      }
    }
  });

  it('comes back as it was written', () => {
    const buffer = own(cached().allocate(8));
    const survives = (value) => buffer.clear().putVarint(value).flip().getVarint() === value;
    fc.assert(fc.property(fc.maxSafeNat(), survives), { seed: 1, numRuns: 2000 });
  });

  it('consumes nothing when it is cut short, too large or too long', () => {
    const faults = { '': undefined, 8080: undefined, 8080808080808010: 'ERR_BAD_DATA' };
    faults['80'.repeat(10)] = 'ERR_BAD_DATA';
    for (const [hex, code] of Object.entries(faults)) {
      for (const reader of readersOf(Buffer.from(hex, 'hex'))) {
        const tooFew = reader instanceof ByteStream ? 'ERR_WOULD_BLOCK' : 'ERR_UNDERFLOW';
        throwsCode(code ?? tooFew, () => reader.getVarint());
        expect(unread(reader)).to.equal(hex.length / 2);
      }
    }
  });

  it('refuses a value that it cannot hold, an index, and too little room', () => {
    const buffer = own(cached().allocate(1));
    for (const target of [buffer, own(new ByteStream())]) {
      for (const value of [-1, 0.5, 2 ** 53, Number.NaN, 1n, '1']) {
        throwsCode('ERR_OUT_OF_RANGE', () => target.putVarint(value));
      }
      throwsCode('ERR_OUT_OF_RANGE', () => target.putVarint(0, 1));
      throwsCode('ERR_OUT_OF_RANGE', () => target.getVarint(0));
    }
    throwsCode('ERR_OVERFLOW', () => buffer.putVarint(128));
    expect([buffer.position, buffer.get(0)]).to.eql([0, 0]);
  });
});
