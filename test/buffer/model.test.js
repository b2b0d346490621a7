import fc from 'fast-check';
import { dirtyPool, KIB } from '../support/allocators.js';
import { BAD_SIZES, expect, hexOf, stateOf } from '../support/expect.js';

const isIndex = (value) => Number.isInteger(value) && value >= 0 && value < 2 ** 31;

/** IoBuffer's rules over a plain array. A method returns false where the real one must throw. */
class Model {
  position = 0;
  mark = -1;
  autoExpand = false;

  constructor(size) {
    this.bytes = Buffer.alloc(size);
    this.limit = size;
    this.minimum = size;
  }

  resize(capacity, kept = this.bytes) {
    this.bytes = Buffer.concat([kept], capacity);
  }

  reach(end) {
    if (end <= this.limit) return true;
    if (!this.autoExpand) return false;
    if (end > this.bytes.length) this.resize(2 ** Math.ceil(Math.log2(end)));
    this.limit = end;
    return true;
  }

  write(bytes, index) {
    const at = index === undefined ? this.position : index;
    if (!isIndex(at) || !this.reach(at + bytes.length)) return false;
    this.bytes.set(bytes, at);
    if (index === undefined) this.position += bytes.length;
    return true;
  }

  span(position, limit) {
    return Object.assign(this, { position, limit, mark: -1 });
  }
}

const size = fc.oneof({ weight: 8, arbitrary: fc.nat(300) }, fc.nat(6000), fc.constantFrom(...BAD_SIZES));
const text = fc.string({ unit: fc.constantFrom('a', 'é', '中', '🙂'), maxLength: 90 });
const int = (value) => Buffer.from(new Int32Array([value]).buffer).reverse();

/** Each gives a call on the real buffer, and the same on the model. */
const command = fc.oneof(
  fc.integer().map((value) => [(b) => b.putInt(value), (m) => m.write(int(value))]),
  fc
    .tuple(size, fc.integer())
    .map(([index, value]) => [(b) => b.putInt(index, value), (m) => m.write(int(value), index)]),
  fc
    .uint8Array({ maxLength: 700, size: 'max' })
    .map((bytes) => [(b) => b.putBytes(bytes), (m) => m.write(bytes)]),
  text.map((it) => [
    (b) => b.putPrefixedString(it, { prefixLength: 1 }),
    (m) => Buffer.byteLength(it) < 256 && m.write([Buffer.byteLength(it), ...Buffer.from(it)]),
  ]),
  text.map((it) => [(b) => b.putString(`${it}\ud800`), () => false]),
  size.map((length) => [
    (b) => b.fill(7, length),
    (m) => isIndex(length) && m.write(Buffer.alloc(length, 7)),
  ]),
  size.map((length) => [
    (b) => b.skip(length),
    (m) => isIndex(length) && m.reach(m.position + length) && [(m.position += length)],
  ]),
  size.map((length) => [
    (b) => b.getBytes(length),
    (m) => isIndex(length) && length <= m.limit - m.position && [(m.position += length)],
  ]),
  size.map((length) => [
    (b) => b.expand(length),
    (m) =>
      isIndex(length) && [
        m.resize(Math.max(m.bytes.length, m.position + length)),
        (m.limit = Math.max(m.limit, m.position + length)),
      ],
  ]),
  fc.boolean().map((on) => [(b) => (b.autoExpand = on), (m) => [(m.autoExpand = on)]]),
  fc.constantFrom(
    [(b) => b.flip(), (m) => m.span(0, m.position)],
    [(b) => b.clear(), (m) => m.span(0, m.bytes.length)],
    [(b) => b.mark(), (m) => [(m.mark = m.position)]],
    [(b) => b.reset(), (m) => m.mark >= 0 && [(m.position = m.mark)]],
    [
      (b) => b.compact(),
      (m) => [m.bytes.copyWithin(0, m.position, m.limit), m.span(m.limit - m.position, m.bytes.length)],
    ],
    [
      (b) => b.shrink(),
      (m) => {
        let capacity = m.bytes.length;
        while (capacity >> 1 >= Math.max(m.minimum, m.limit)) capacity >>= 1;
        if (capacity < m.bytes.length) [m.resize(capacity, m.bytes.subarray(0, m.limit)), (m.mark = -1)];
        return true;
      },
    ],
  ),
);

describe('IoBuffer against a plain model', () => {
  it('agrees, changes nothing when it throws, and never touches a neighbour', () => {
    let refusals = 0;
    const property = fc.property(
      fc.integer({ min: 1, max: 60 }),
      fc.array(command, { maxLength: 40, size: 'max' }),
      (capacity, commands) => {
        const allocator = dirtyPool(4 * KIB);
        const [left, buffer, right] = [64, capacity, 64].map((it) => allocator.allocate(it));
        const model = new Model(capacity);
        for (const [real, modelled] of commands) {
          let error;
          try {
            real(buffer);
          } catch (thrown) {
            error = thrown;
          }
          if (error?.code === 'ERR_POOL_EXHAUSTED') refusals++;
          else
            expect(error?.code?.startsWith('ERR_') ?? false, `${real}: ${error?.stack}`).to.equal(
              !modelled(model),
            );
          expect(stateOf(buffer)).to.deep.equal([
            model.position,
            model.limit,
            model.bytes.length,
            model.mark,
          ]);
          expect(hexOf(buffer)).to.equal(model.bytes.toString('hex'));
        }
        expect(hexOf(left) + hexOf(right)).to.match(/^0+$/);
        for (const it of [left, buffer, right]) it.release();
      },
    );
    fc.assert(property, { seed: 20_260_101, numRuns: 250 });
    expect(refusals).to.be.above(20);
  });
});
