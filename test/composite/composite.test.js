import fc from 'fast-check';
import { CompositeBuffer, CompositeReader, CompositeWriter, IoBuffer } from 'slabpool';
import { bufferOf, cached, dirtyPool, own } from '../support/allocators.js';
import { expect, throwsCode } from '../support/expect.js';

function compositeOf(allocator, ...texts) {
  const buffers = texts.map((text) => bufferOf(allocator, text));
  const composite = own(new CompositeBuffer(buffers));
  for (const buffer of buffers) buffer.release();
  return composite;
}

const textOf = (composite) => composite.cursor().getBytes(composite.length).toString();

describe('CompositeBuffer', () => {
  it('keeps each byte at its index as others come and go', () => {
    const verb = fc.constantFrom('addFirst', 'addLast', 'removeFirst', 'removeLast', 'removeTo');
    const allocator = cached();
    const property = fc.property(
      fc.array(fc.tuple(verb, fc.uint8Array({ minLength: 1 })), { maxLength: 60, size: 'max' }),
      (steps) => {
        const composite = new CompositeBuffer();
        const model = new Map();
        for (const [name, bytes] of steps) {
          const { first, last } = composite;
          if (name.startsWith('add')) {
            const buffer = bufferOf(allocator, bytes);
            composite[name](buffer);
            expect(buffer.position).to.equal(0);
            buffer.release();
            for (const [at, byte] of bytes.entries())
              model.set((name === 'addLast' ? last : first - bytes.length) + at, byte);
          } else {
            const removed = composite[name](first + (bytes[0] % (last - first + 1)));
            const indices = [...model.keys()]
              .filter((index) => index < composite.first || index >= composite.last)
              .sort((a, b) => a - b);
            expect(
              removed?.equals(Uint8Array.from(indices, (index) => model.get(index))) ?? model.size === 0,
            ).to.equal(true);
            for (const index of indices) model.delete(index);
            removed?.free();
          }
          expect(composite.length).to.equal(model.size);
          expect([...model].every(([index, byte]) => composite.getUnsigned(index) === byte)).to.equal(true);
        }
        composite.free();
      },
    );
    fc.assert(property, { seed: 5, numRuns: 150 });
  });

  it('starts a cursor at first, and tells a miss from a negative index', () => {
    const allocator = cached();
    const composite = compositeOf(allocator, 'cd').addFirst(own(bufferOf(allocator, 'ab')));
    expect([
      composite.cursor().index,
      textOf(composite),
      composite.indexOf(98),
      composite.indexOf(0),
    ]).to.deep.equal([-2, 'abcd', -1, -3]);
    expect(compositeOf(allocator, 'cd').indexOf(0)).to.equal(-1);
  });

  it('hands over a prefix that outlives it', () => {
    const allocator = cached();
    const composite = compositeOf(allocator, 'abc', 'def');
    const cursor = composite.cursor();
    const prefix = own(composite.removeTo(4));
    throwsCode('ERR_OUT_OF_RANGE', () => cursor.get());
    cursor.index = 5;
    expect(textOf(own(cursor.slice()))).to.equal('f');
    composite[Symbol.dispose]();
    own(allocator.allocate(3).sweep(1));
    expect([
      textOf(prefix),
      prefix.equals(compositeOf(allocator, 'a', 'bcd')),
      prefix.equals(compositeOf(allocator, 'abce')),
      prefix.equals(1),
    ]).to.deep.equal(['abcd', true, false, false]);
    for (const use of [
      () => composite.length,
      () => composite.get(4),
      () => cursor.get(),
      () => composite.buffers(),
    ])
      throwsCode('ERR_RELEASED', use);
  });

  it('passes 4 GiB', () => {
    const gibibyte = own(cached({ maxBytes: 2 ** 30 }).allocate(2 ** 30));
    const composite = own(new CompositeBuffer(new Array(5).fill(gibibyte)));
    composite.putLong(2 ** 32 - 3, 0x0102030405060708n);
    expect([
      composite.length,
      composite
        .cursor()
        .skip(2 ** 32 - 3)
        .getLong(),
      gibibyte.get(0),
    ]).to.deep.equal([5 * 2 ** 30, 0x0102030405060708n, 4]);
    throwsCode('ERR_OUT_OF_RANGE', () => composite.toSingleBuffer());
  });

  it('changes nothing when a write fails', () => {
    const allocator = cached();
    const composite = compositeOf(allocator, 'ab').addLast(
      own(own(bufferOf(allocator, 'cd')).asReadOnlyBuffer()),
    );
    const cursor = composite.cursor();
    throwsCode('ERR_READ_ONLY', () => cursor.putInt(1));
    throwsCode('ERR_OVERFLOW', () => cursor.putLong(1n));
    throwsCode('ERR_UNDERFLOW', () => cursor.getBytes(5));
    for (const use of [
      () => composite.putInt(1, 0),
      () => composite.get(1.5),
      () => cursor.skip(-1),
      () => cursor.get(1),
      () => cursor.put(0, 1),
      () => composite.slice(1, 4),
    ]) {
      throwsCode('ERR_OUT_OF_RANGE', use);
    }
    throwsCode('ERR_OUT_OF_RANGE', () => new CompositeBuffer([own(allocator.allocate(1)), Buffer.of(1)]));
    expect([cursor.index, textOf(composite)]).to.deep.equal([0, 'abcd']);
  });

  it('copies from its own memory as if all at once', () => {
    const buffer = own(bufferOf(cached(), 'abcdef'));
    const composite = own(new CompositeBuffer([own(buffer.getSlice(0, 3)), own(buffer.getSlice(3, 3))]));
    composite.cursor(1).putBytes(buffer.bytes().subarray(0, 5));
    expect(textOf(composite)).to.equal('aabcde');
  });
});

describe('CompositeReader and CompositeWriter', () => {
  it('read what is appended later, and only read', () => {
    const allocator = cached();
    const reader = new CompositeReader(compositeOf(allocator, '\0'));
    expect(reader.prefixedDataAvailable(2)).to.equal(false);
    reader.append(own(bufferOf(allocator, '\x01abcd')));
    expect([
      reader.prefixedDataAvailable(2),
      reader.getPrefixedString(),
      textOf(own(reader.skip(1).slice(2))),
    ]).to.deep.equal([true, 'a', 'cd']);
    expect([reader.putInt, new CompositeWriter(compositeOf(allocator)).getInt]).to.deep.equal([
      undefined,
      undefined,
    ]);
  });

  it('write within the room that is given, without an expander', () => {
    const composite = own(new CompositeBuffer());
    const writer = new CompositeWriter(composite);
    throwsCode('ERR_OVERFLOW', () => writer.skip(1));
    const source = IoBuffer.wrap(Buffer.from('ok'));
    writer.append(own(cached().allocate(2))).putBytes(source);
    expect([textOf(composite), source.remaining]).to.deep.equal(['ok', 0]);
    throwsCode('ERR_OUT_OF_RANGE', () => writer.flush());
  });

  it('put an appended buffer straight after what was written', () => {
    const [allocator, composite] = [cached(), own(new CompositeBuffer())];
    new CompositeWriter(composite, { allocator })
      .putString('<')
      .append(own(bufferOf(allocator, 'abc')))
      .skip(3)
      .putString('>');
    expect(textOf(own(composite.removeTo(5)))).to.equal('<abc>');
  });

  it('expand with zeros on skip, and flush just what was written', () => {
    const composite = own(new CompositeBuffer());
    const flushed = [];
    const writer = new CompositeWriter(composite, {
      allocator: dirtyPool(4096),
      chunkBytes: 4,
      flusher: (bytes) => flushed.push(own(bytes)),
    });
    writer.skip(5).putString('abc').put(100);
    composite.put(0, 33);
    throwsCode('ERR_OUT_OF_RANGE', () => writer.flushTo(10));
    throwsCode('ERR_POOL_EXHAUSTED', () => writer.skip(4096));
    writer.flushTo(6).flush().flush();
    expect([flushed.map(textOf), composite.length]).to.deep.equal([['!\0\0\0\0a', 'bcd'], 3]);
  });
});
