import { ByteStream, CompositeBuffer, CompositeReader, CompositeWriter, IoBuffer } from 'slabpool';
import { bufferOf, cached } from '../support/allocators.js';
import { expect } from '../support/expect.js';
import { splitsOf } from '../support/splits.js';

const NUMBERS = Object.entries({
  '': -2,
  Unsigned: 200,
  Short: -300,
  UnsignedShort: 40_000,
  MediumInt: -70_000,
  UnsignedMediumInt: 9_000_000,
  Int: -20_000_001,
  UnsignedInt: 3_000_000_001,
  Long: -(2n ** 60n) - 3n,
  UnsignedLong: 2n ** 63n + 5n,
  Float: 1.25,
  Double: Math.PI,
  Char: '中',
});
const TEXT = 'é中🙂';
const UTF16 = { encoding: 'utf16le' };
const BYTES = Buffer.of(1, 2, 3, 4, 5);

function writeAll(target) {
  for (const [name, value] of NUMBERS) target[`put${name}`](value);
  return target
    .putPrefixedString(TEXT)
    .putString(TEXT, { fieldSize: 10 })
    .putString('AĀ\0', UTF16)
    .putBytes(BYTES);
}

/** A stream cannot tell that a string has ended until its NUL arrives, so it is given `fieldSize`. */
function readAll(source, attempt = (read) => read(), fieldSize = undefined) {
  const numbers = NUMBERS.map(([name]) => [name, attempt(() => source[`get${name}`]())]);
  const rest = [
    () => source.getPrefixedString(),
    () => source.getString({ fieldSize: 10 }),
    () => source.getString({ ...UTF16, fieldSize }),
    () => source.getBytes(5),
  ];
  expect([numbers, rest.map((read) => attempt(read))]).to.deep.equal([NUMBERS, [TEXT, TEXT, 'AĀ', BYTES]]);
}

for (const order of ['BE', 'LE']) {
  describe(`the same ${order} bytes, however they are split`, () => {
    const whole = writeAll(Object.assign(IoBuffer.allocate(100, { direct: false }), { order }))
      .flip()
      .bytes();

    function forEachComposite(use, contentsOf = (piece) => piece) {
      const allocator = cached();
      for (const pieces of splitsOf(whole)) {
        const buffers = pieces.map((piece) => bufferOf(allocator, contentsOf(piece)));
        const composite = Object.assign(new CompositeBuffer(buffers), { order });
        for (const buffer of buffers) buffer.release();
        use(composite, allocator);
        composite.free();
      }
    }

    it('read through a cursor, a slice and a reader that frees as it goes', () => {
      forEachComposite((composite, allocator) => {
        const slice = composite.slice();
        for (const cursor of [composite.cursor(), slice.cursor()]) readAll(cursor);
        slice.free();
        const reader = new CompositeReader(composite, { autoFree: true });
        expect(reader.remaining).to.equal(whole.length);
        readAll(reader);
        expect([reader.hasRemaining, allocator.stats().liveBuffers]).to.deep.equal([false, 0]);
      });
    });

    it('are written through a cursor and a writer', () => {
      for (const open of [(composite) => composite.cursor(), (composite) => new CompositeWriter(composite)]) {
        forEachComposite(
          (composite) =>
            expect(writeAll(open(composite)).remaining === 0 && composite.equals(whole)).to.equal(true),
          (piece) => Buffer.alloc(piece.length, 0xee),
        );
      }
    });

    it('are read, written and searched by index', () => {
      const reference = Object.assign(IoBuffer.wrap(whole), { order });
      forEachComposite((composite) => {
        for (let index = 0; index + 8 <= whole.length; index += 3) {
          const value = composite.getLong(index);
          if (value !== reference.getLong(index)) expect.fail(`at ${index}`);
          composite.putLong(index, 0n).putLong(index, value);
        }
        expect([composite.indexOf(Buffer.from(TEXT)), composite.indexOf(5, 60)]).to.deep.equal([
          whole.indexOf(TEXT),
          whole.indexOf(5, 60),
        ]);
        const single = composite.toSingleBuffer();
        expect([single.equals(whole), single.order]).to.deep.equal([true, order]);
        single.release();
      });
    });

    it('are read from a stream as they arrive', () => {
      const allocator = cached();
      for (const pieces of splitsOf(whole)) {
        const stream = Object.assign(new ByteStream({ allocator }), { order });
        readAll(
          stream,
          (read) => {
            for (const { position } = stream; ; stream.append(pieces.shift())) {
              try {
                return read();
              } catch (error) {
                expect([error.code, stream.position]).to.deep.equal(['ERR_WOULD_BLOCK', position]);
              }
            }
          },
          6,
        );
        stream.free();
      }
    });

    it('come out of a writer with chunks of any size', () => {
      for (let chunkBytes = 1; chunkBytes <= 12; chunkBytes++) {
        const flushed = [];
        const composite = Object.assign(new CompositeBuffer(), { order });
        const flusher = (bytes) => [flushed.push(bytes.cursor().getBytes(bytes.length)), bytes.free()];
        const writer = writeAll(
          new CompositeWriter(composite, { allocator: cached(), chunkBytes, flusher, autoFlush: true }),
        );
        expect(Buffer.concat(flushed).length).to.equal(whole.length - (whole.length % chunkBytes));
        writer.flush();
        expect(Buffer.concat(flushed)).to.deep.equal(whole);
        composite.free();
      }
    });
  });
}
