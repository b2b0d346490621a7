import { endianness } from 'node:os';
import { runInNewContext } from 'node:vm';
import { ByteStream, CompositeBuffer, IoBuffer } from 'slabpool';
import { bufferOf, cached, custom, EVERY_KIND, own } from '../support/allocators.js';
import { expect, stateOf, throwsCode } from '../support/expect.js';

const memory = Uint8Array.of(0, 0, 1, 2, 3, 4).buffer;
const SOURCES = {
  'an ArrayBuffer': [memory.slice(2), 'BE'],
  "another realm's ArrayBuffer": [runInNewContext('Uint8Array.of(1, 2, 3, 4).buffer'), 'BE'],
  'a Buffer': [Buffer.from(memory, 2), 'BE'],
  'a DataView': [new DataView(memory, 2), 'BE'],
  'an Int16Array': [new Int16Array(memory, 2), endianness()],
};

describe('getting data in and out', () => {
  for (const [kind, make] of EVERY_KIND) {
    it(`from copies each kind of source, in the ${kind} allocator`, () => {
      const allocator = make();
      const buffer = Object.assign(own(bufferOf(allocator, [9, 1, 2, 3, 4])).skip(1), { order: 'LE' });
      const composite = own(
        new CompositeBuffer([own(bufferOf(allocator, [1])), own(bufferOf(allocator, [2, 3, 4]))]),
      );
      for (const [source, order] of [
        ...Object.values(SOURCES),
        ['\x01\x02\x03\x04', 'BE'],
        [buffer, 'LE'],
        [composite, 'BE'],
      ]) {
        const copy = own(allocator.from(source));
        expect([stateOf(copy), copy.order, allocator.owns(copy), ...copy.getBytes()]).to.deep.equal([
          [0, 4, 4, -1],
          order,
          true,
          1,
          2,
          3,
          4,
        ]);
      }
      expect([buffer.position, composite.length, own(allocator.from('é🙂')).getText()]).to.deep.equal([
        1,
        4,
        'é🙂',
      ]);
    });

    it(`allocateArray gives zeros that are ready for asTypedArray, in the ${kind} allocator`, () => {
      const received = own(IoBuffer.receive(make().allocateArray(Float64Array, 3).transfer()));
      expect([...received.asTypedArray(Float64Array)]).to.deep.equal([0, 0, 0]);
    });
  }

  it('refuses what it cannot copy or make, and leaks nothing', () => {
    const allocator = custom();
    for (const source of [undefined, null, 7, [1], {}])
      throwsCode('ERR_OUT_OF_RANGE', () => allocator.from(source));
    for (const args of [
      [Array, 1],
      [Int32Array, -1],
      [Int32Array, 1.5],
      [Int32Array, 2 ** 30],
    ])
      throwsCode('ERR_OUT_OF_RANGE', () => allocator.allocateArray(...args));
    throwsCode('ERR_BAD_DATA', () => allocator.from('\udc00'));
    const [{ obtain }, bytes, buffer] = [allocator, new Uint8Array(8), cached().allocate(8)];
    for (const [source, spoil, code] of [
      [bytes, () => structuredClone(bytes, { transfer: [bytes.buffer] }), 'ERR_DETACHED'],
      [buffer, () => buffer.release(), 'ERR_RELEASED'],
    ]) {
      allocator.obtain = (size) => [spoil(), obtain.call(allocator, size)][1];
      throwsCode(code, () => allocator.from(source));
    }
  });

  for (const [kind, [source]] of Object.entries(SOURCES)) {
    it(`putBytes takes ${kind}, and getBytes gives all that remains`, () => {
      const buffer = own(IoBuffer.allocate(5)).put(9).putBytes(source).flip().skip(1);
      const stream = own(new ByteStream()).putBytes(source);
      expect([
        [...buffer.getBytes()],
        [...stream.getBytes()],
        buffer.remaining,
        stream.available,
      ]).to.deep.equal([[1, 2, 3, 4], [1, 2, 3, 4], 0, 0]);
      throwsCode('ERR_OUT_OF_RANGE', () => buffer.getBytes(undefined));
    });
  }
});
