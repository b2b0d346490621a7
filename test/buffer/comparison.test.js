import assert from 'node:assert';
import { inspect, isDeepStrictEqual } from 'node:util';
import { ByteStream, CompositeBuffer, IoBuffer } from 'slabpool';
import { bufferOf, cached, own, simple } from '../support/allocators.js';
import { expect, throwsCode } from '../support/expect.js';

const composite = (allocator, text, cut) =>
  own(
    new CompositeBuffer([text.slice(0, cut), text.slice(cut)].map((part) => own(bufferOf(allocator, part)))),
  );

/** `cut` changes where the bytes lie, and not what they are. */
const KINDS = {
  buffer: (allocator, text, cut) => own(bufferOf(allocator, '-'.repeat(cut) + text)).skip(cut),
  composite,
  cursor: (...args) => composite(...args).cursor(),
  stream: (allocator, text, cut) =>
    own(new ByteStream({ allocator }))
      .putString('-'.repeat(cut) + text)
      .skip(cut),
};

describe('a deep comparison', () => {
  for (const [kind, make] of Object.entries(KINDS)) {
    it(`of a ${kind} goes by its bytes, wherever they lie`, () => {
      for (const start of ['ab', 'a'.repeat(5000)]) {
        const trio = () => [
          make(cached(), `${start}c`, 1),
          make(simple(), `${start}c`, 2),
          make(simple(), `${start}d`, 2),
        ];
        const [one, same, other] = trio();
        expect({ it: same }).to.eql({ it: one }).and.not.eql({ it: other });
        const fresh = trio();
        expect([isDeepStrictEqual(fresh[0], fresh[1]), isDeepStrictEqual(fresh[1], fresh[2])]).to.eql([
          true,
          false,
        ]);
        const { message } = throwsCode('ERR_ASSERTION', () => assert.deepStrictEqual(...trio().slice(1)));
        expect(message).to.include('bytes: 61 6').and.have.length.below(1500);
      }
    });

    it(`leaves a ${kind} usable, short in print, and impossible to clone`, () => {
      const value = make(cached(), 'abc', 1);
      expect(inspect(value, { customInspect: false, depth: 99 })).to.have.length.below(200);
      expect(JSON.stringify(value)).to.have.length.below(100);
      expect(() => structuredClone(value)).to.throw(/could not be cloned/);
      expect((value.cursor?.() ?? value).getText()).to.equal('abc');
    });
  }

  it('sees the bytes as they are now, and tells released buffers apart', () => {
    const [one, other] = [bufferOf(cached(), 'a'), IoBuffer.wrap(Buffer.from('a'))];
    expect(one).to.eql(other);
    expect(one.put(0, 1)).not.to.eql(other);
    for (const buffer of [one, other]) buffer.release();
    expect(one).not.to.eql(other);
  });

  it("counts a subclass's own fields, and leaves prototypes alone", () => {
    const named = (name) => Object.assign(own(new CompositeBuffer()), { name });
    expect(named('a')).to.eql(named('a')).and.not.eql(named('b'));
    inspect(IoBuffer.prototype, { customInspect: false });
    expect(Object.keys(IoBuffer.prototype)).to.eql([]);
  });
});

describe('new IoBuffer', () => {
  it('says what to call instead', () => {
    for (const args of [[], [16], [Buffer.alloc(4)], [16, { direct: true }]]) {
      expect(throwsCode('ERR_OUT_OF_RANGE', () => new IoBuffer(...args)).message).to.include(
        'IoBuffer.allocate',
      );
    }
  });
});
