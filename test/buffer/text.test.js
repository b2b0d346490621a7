import { readFileSync } from 'node:fs';
import iconv from 'iconv-lite';
import { IoBuffer } from 'slabpool';
import { bufferOf, cached, own } from '../support/allocators.js';
import { expect, hexOf, throwsCode } from '../support/expect.js';

const SHIFT_JIS = {
  encode: (text) => iconv.encode(text, 'Shift_JIS'),
  decode: (bytes) => iconv.decode(bytes, 'Shift_JIS'),
};
const fromHex = (hex) => own(bufferOf(cached(), Buffer.from(hex, 'hex')));
const dirty = (size) => own(cached().allocate(size).sweep(0xee));

describe('text', () => {
  it('survives each encoding, short and long, under any spelling', () => {
    const samples = {
      'UTF-8': '\ufeffé中🙂\ufffd',
      Latin1: 'é\x80ÿ',
      ASCII: 'plain',
      'utf-16LE': '\ufeff中🙂',
      utf16be: 'Ā\u0001🙂',
    };
    for (const [encoding, sample] of [...Object.entries(samples), [SHIFT_JIS, '日本語 abc']]) {
      for (const text of [sample, sample.repeat(50)]) {
        const buffer = own(cached().allocate(4000))
          .putPrefixedString(text, { encoding })
          .putString(text, { encoding })
          .flip();
        expect([
          buffer.getPrefixedString({ encoding }),
          buffer.getString({ encoding }),
          buffer.remaining,
        ]).to.deep.equal([text, text, 0]);
      }
    }
  });

  it('is cut at a whole character in a field, which is zeroed after it', () => {
    const field = (text, fieldSize, encoding) =>
      hexOf(dirty(fieldSize + 1).putString(text, { fieldSize, encoding }));
    expect(field('a🙂', 4)).to.equal('61000000ee');
    expect(field('a🙂', 4, 'utf16be')).to.equal('00610000ee');
    expect(field('日本語', 5, SHIFT_JIS)).to.equal('93fa967b00ee');
    expect(field('中', 2)).to.equal('0000ee');
    throwsCode('ERR_OUT_OF_RANGE', () => field('a', 3, 'utf16le'));
  });

  it('is never replaced silently', () => {
    const buffer = dirty(8);
    for (const [text, encoding] of [
      ['\ud800', 'utf8'],
      ['a\udc00', 'utf16le'],
      ['é', 'ascii'],
      ['€', 'latin1'],
      ['a🙂', SHIFT_JIS],
    ]) {
      throwsCode('ERR_BAD_DATA', () => buffer.putString(text, { encoding }));
    }
    expect(hexOf(buffer)).to.equal('ee'.repeat(8));
    for (const [hex, encoding] of [
      ['c328', 'utf8'],
      ['eda080', 'utf8'],
      ['80', 'ascii'],
      ['d800', 'utf16be'],
      ['81', SHIFT_JIS],
    ]) {
      const malformed = fromHex(hex);
      throwsCode('ERR_BAD_DATA', () => malformed.getString({ encoding }));
      expect(malformed.position).to.equal(0);
    }
    throwsCode('ERR_BAD_DATA', () => fromHex('000141').getPrefixedString({ encoding: 'utf16le' }));
    throwsCode('ERR_BAD_DATA', () =>
      buffer.putString('a', { encoding: { encode: () => 'a', decode: () => 'a' } }),
    );
    throwsCode('ERR_OUT_OF_RANGE', () => buffer.putString('a', { encoding: 'hex' }));
    throwsCode('ERR_OUT_OF_RANGE', () => buffer.putString('a', 'latin1'));
  });

  it('ends at an aligned NUL in UTF-16', () => {
    const buffer = fromHex('410000010000ffff');
    expect([buffer.getString({ encoding: 'utf16le' }), buffer.position]).to.deep.equal(['AĀ', 6]);
  });

  it('refuses an impossible prefix, and text too long for one', () => {
    throwsCode('ERR_UNDERFLOW', () => fromHex('7fffffff00').getPrefixedString({ prefixLength: 4 }));
    throwsCode('ERR_BAD_DATA', () => fromHex('ffffffff00').getPrefixedString({ prefixLength: 4 }));
    throwsCode('ERR_UNDERFLOW', () => fromHex('7fffffff00').getObject());
    throwsCode('ERR_OUT_OF_RANGE', () =>
      dirty(300).putPrefixedString('a'.repeat(254), { prefixLength: 1, padding: 2 }),
    );
  });

  it('holds decimal integers', () => {
    const buffer = own(cached().allocate(40))
      .putAsciiInt(-120)
      .putString('+7')
      .putString(',9007199254740992')
      .flip();
    expect([buffer.getAsciiInt(), buffer.getAsciiInt()]).to.deep.equal([-120, 7]);
    throwsCode('ERR_BAD_DATA', () => buffer.getAsciiInt());
    throwsCode('ERR_BAD_DATA', () => buffer.skip(1).getAsciiInt());
    expect(buffer.position).to.equal(7);
  });
});

describe('enums and objects', () => {
  const COLOURS = ['red', 'green', 'blue'];
  /** What tsc makes of `enum Level { Low = 10, High = 5 }`. */
  const Level = { Low: 10, High: 5, 10: 'Low', 5: 'High' };
  const WIDE = Array.from({ length: 300 }, (_, index) => `m${index}`);

  it('are ordinals and bit vectors, as MINA writes them', () => {
    const buffer = own(cached().allocate(22))
      .putEnum('blue', COLOURS)
      .putEnumShort(Level.High, Level)
      .putEnumInt('m299', WIDE);
    buffer
      .putEnumSet(['red', 'blue'], COLOURS)
      .putEnumSetShort(new Set([5]), Level)
      .putEnumSetInt(['m31'], WIDE)
      .putEnumSetLong(['m63', 'm0'], WIDE);
    expect(hexOf(buffer.flip())).to.equal('0200010000012b050002800000008000000000000001');
    expect([buffer.getEnum(COLOURS), buffer.getEnumShort(Level), buffer.getEnumInt(WIDE)]).to.deep.equal([
      'blue',
      5,
      'm299',
    ]);
    const sets = [
      buffer.getEnumSet(COLOURS),
      buffer.getEnumSetShort(Level),
      buffer.getEnumSetInt(WIDE),
      buffer.getEnumSetLong(WIDE),
    ];
    expect(sets.map((set) => [...set])).to.deep.equal([['red', 'blue'], [5], ['m31'], ['m0', 'm63']]);
    expect(buffer.putEnum(3, 'green', COLOURS).getEnum(3, COLOURS)).to.equal('green');
  });

  it('refuse what is not in the enum, or does not fit', () => {
    const buffer = fromHex('08');
    throwsCode('ERR_BAD_DATA', () => buffer.getEnum(COLOURS));
    throwsCode('ERR_BAD_DATA', () => buffer.getEnumSet(COLOURS));
    for (const args of [['pink', COLOURS], ['m256', WIDE], ['red']])
      throwsCode('ERR_OUT_OF_RANGE', () => buffer.putEnum(...args));
    for (const set of [['m8'], 'm1']) throwsCode('ERR_OUT_OF_RANGE', () => buffer.putEnumSet(set, WIDE));
    expect([buffer.position, hexOf(buffer)]).to.deep.equal([0, '08']);
  });

  it('come back apart from the pool', () => {
    const value = { map: new Map([[1n, new Date(5)]]), bytes: Buffer.alloc(300, 1) };
    const buffer = own(cached().allocate(500)).putObject(value).flip();
    const copy = buffer.getObject();
    buffer.sweep();
    expect(copy).to.deep.equal(value);
    throwsCode('ERR_BAD_DATA', () => buffer.putObject(() => {}));
    throwsCode('ERR_BAD_DATA', () => fromHex('00000002abcd').getObject());
  });
});

describe('bytes stored by format 1', () => {
  it('still read the same', () => {
    const stored = IoBuffer.wrap(readFileSync(new URL('../fixtures/stored/values-1.bin', import.meta.url)));
    expect([
      stored.getMediumInt(),
      stored.getLong(),
      stored.getDouble(),
      stored.getPrefixedString(),
      stored.getString({ encoding: 'utf16be', fieldSize: 8 }),
      stored.getAsciiInt(),
      stored.getEnumShort(['a', 'b']),
      stored.getEnumSet(['a', 'b']),
      stored.getObject(),
      stored.remaining,
    ]).to.deep.equal([
      -2,
      2n ** 40n,
      0.1,
      'é中🙂\0\0\0',
      'hi',
      -42,
      'b',
      new Set(['b']),
      { at: new Date(0), bytes: Buffer.of(1, 2), tags: new Set([1n]) },
      0,
    ]);
  });
});
