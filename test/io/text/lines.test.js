import { Readable } from 'node:stream';
import iconv from 'iconv-lite';
import { delimited, frames, lines, readAll } from 'slabpool';
import { cached, own } from '../../support/allocators.js';
import { expect, rejection } from '../../support/expect.js';
import { reusing, textsOf } from '../../support/frames.js';
import { splitsOf } from '../../support/splits.js';
import { inProcess } from '../../support/threads.js';

// In UTF-16 these hold the bytes of LF and CR, in both halves of a unit and across two.
const UNICODE = ['é🙂', '', '\u0a41\u4e00\u0a0d\u0d0a\u010a', '\ufeffz\u0d00'];

/** What the file is saved in, whether it has a mark, the options, and its lines. */
const FORMS = [
  ['utf8', true, {}, UNICODE],
  ['utf16le', true, {}, UNICODE],
  ['utf16be', true, {}, UNICODE],
  ['utf16le', false, { encoding: 'utf16le' }, UNICODE],
  ['utf16be', false, { encoding: 'UTF-16BE' }, UNICODE],
  ['utf16be', true, { encoding: 'utf-16' }, UNICODE],
  ['utf8', true, { encoding: 'windows-1252' }, UNICODE],
  ['utf8', false, { encoding: 'utf8' }, UNICODE],
  ['windows-1252', false, { encoding: 'windows-1252' }, ['ÿ€ “é”', '', 'ï»']],
  ['shift_jis', false, { encoding: 'shift_jis' }, ['表示', 'ｱ']],
  ['gb18030', false, { encoding: 'gb18030' }, ['中¥', '🙂']],
];

describe('lines', () => {
  for (const [saved, addBOM, options, expected] of FORMS) {
    it(`are the same in ${saved} ${addBOM ? 'with' : 'without'} a mark, given ${JSON.stringify(options)}`, async () => {
      const allocator = cached();
      const maxFrameBytes = Math.max(...expected.map((line) => Buffer.byteLength(line)));
      const decoder = lines({ ...options, maxFrameBytes });
      for (const text of [expected.join('\n'), `${expected.join('\r\n')}\r\n`]) {
        const bytes = iconv.encode(text, saved, { addBOM });
        for (const pieces of splitsOf(bytes))
          expect(await textsOf(reusing(pieces), decoder, { allocator })).to.deep.equal(expected);
        const tighter = lines({ ...options, maxFrameBytes: maxFrameBytes - 1 });
        await rejection(textsOf([bytes], tighter), 'ERR_FRAME_TOO_LONG');
      }
    });
  }

  it('are none in input that is only a mark, and one in input that only begins like one', async () => {
    for (const mark of ['efbbbf', 'fffe', 'feff'])
      expect(await textsOf([Buffer.from(mark, 'hex')], lines())).to.deep.equal([]);
    const { value } = await frames([Buffer.of(0xef), Buffer.of(0xbb)], lines()).next();
    expect(own(value).getHexDump()).to.equal('EF BB');
  });

  it('keep every byte with keepBom, and those of an unnamed code page', async () => {
    for (const [hex, options] of [
      ['EF BB BF 61', { keepBom: true }],
      ['FF FE 00 00', { keepBom: true }],
      ['63 E9'],
    ]) {
      const { value } = await frames([Buffer.from(hex.replaceAll(' ', ''), 'hex')], lines(options)).next();
      expect(own(value).getHexDump()).to.equal(hex);
    }
    const marked = [Buffer.from('\ufeffa', 'utf16le')];
    expect(await textsOf(marked, lines({ keepBom: true, encoding: 'utf-16le' }))).to.deep.equal(['\ufeffa']);
  });

  it('come up to bad text, which is named by its byte, its offset in the input, and the option', async () => {
    const cases = [
      [
        '6f6b0a 6361e9 200a',
        { encoding: 'utf-8' },
        /utf-8: byte 0xE9 at offset 5\..*encoding: 'windows-1252'/,
      ],
      ['fffe 6f006b000a00 6100 3dd8 6200', {}, /utf-16le: byte 0x3D at offset 10\..*keepBom/],
      ['feff 006f006b000a 0061 7f', {}, /utf-16be: byte 0x7F at offset 10\./],
      ['6f6b0a 955c 81', { encoding: 'shift_jis' }, /shift_jis: byte 0x81 at offset 5\./],
    ];
    for (const [hex, options, message] of cases) {
      for (const pieces of splitsOf(Buffer.from(hex.replaceAll(' ', ''), 'hex'))) {
        const texts = [];
        const error = await rejection(textsOf(pieces, lines(options), {}, texts), 'ERR_BAD_DATA');
        expect(error.message).to.match(message);
        expect(texts).to.deep.equal(['ok']);
      }
    }
  });

  it('refuse UTF-32 by name, and an encoding that a wrapper would lose', async () => {
    for (const encoding of ['utf-32le', 'utf-32be']) {
      const input = [iconv.encode('a\n', encoding, { addBOM: true })];
      expect((await rejection(textsOf(input, lines()), 'ERR_BAD_DATA')).message).to.include(encoding);
    }
    const inner = lines({ encoding: 'koi8-r' });
    await rejection(textsOf(['a\n'], { measure: (...args) => inner.measure(...args) }), 'ERR_OUT_OF_RANGE');
    expect(await textsOf([Buffer.of(0xc1)], { ...inner })).to.deep.equal(['а']);
  });

  it('warn once of text that ends its lines with CR, or is UTF-16 without a mark', async () => {
    const { stderr } = await inProcess(async ({ frames, lines }) => {
      const inputs = [
        'a\r\nb\rc',
        'a',
        'a\rb',
        'ab\rc',
        Buffer.from('中\nb', 'utf16le'),
        Buffer.from('ab', 'utf16le'),
      ];
      for (const input of inputs) for await (const line of frames([input], lines())) line.release();
      return {};
    });
    const warnings = stderr.match(/\[SLABPOOL_.*/g);
    expect(warnings).to.have.length(2);
    expect(warnings[0]).to.match(/CR_LINE_ENDS.*offset 1\..*delimited/);
    expect(warnings[1]).to.match(/UNMARKED_UTF16.*offset 3\..*encoding: 'utf-16le'/);
    const error = await rejection(textsOf(['a\rb\rc'], lines({ maxFrameBytes: 3 })), 'ERR_FRAME_TOO_LONG');
    expect(error.message).to.include('delimited');
  });
});

describe('a source of strings', () => {
  it('is taken as UTF-8, wherever it is cut', async () => {
    const text = '\ufeffé🙂\n🙂';
    for (let cut = 0; cut <= text.length; cut++) {
      const pieces = [text.slice(0, cut), '', text.slice(cut)];
      for (const decoder of [lines(), lines({ encoding: 'latin1' })])
        expect(await textsOf(Readable.from(pieces), decoder)).to.deep.equal(['é🙂', '🙂']);
      expect(own(await readAll(pieces)).getText()).to.equal(text);
    }
    const decoding = Readable.from([Buffer.of(0xe9, 0x3b)], { objectMode: false }).setEncoding('latin1');
    expect(await textsOf(decoding, delimited({ delimiter: ';' }))).to.deep.equal(['é']);
  });

  it('is refused for half a character', async () => {
    for (const pieces of [['a\udc00'], ['a\ud83d'], ['\ud83d', 'a'], ['\ud83d', Buffer.of(1)]])
      expect((await rejection(readAll(pieces), 'ERR_BAD_DATA')).message).to.match(/U\+D(C00|83D)/);
  });
});
