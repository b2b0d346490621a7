import iconv from 'iconv-lite';
import { ByteStream, IoBuffer } from 'slabpool';
import { own } from '../support/allocators.js';
import { expect, throwsCode } from '../support/expect.js';
import { readersOf, unread } from './readers.js';

const hex = (digits) => Buffer.from(digits, 'hex');

describe('getText', () => {
  it('reads all that remains, NULs included, in any encoding that TextDecoder knows', () => {
    const samples = [
      [undefined, 'utf8', '\ufeffa\0é🙂'],
      ['utf8', 'utf8', ''],
      ['unicode-1-1-utf-8', 'utf8', 'é'],
      ['utf-16', 'utf16le', 'a\0🙂'],
      ['UTF-16BE', 'utf16be', 'a\0🙂'],
      ['latin1', 'latin1', '\x80é'],
      ['windows-1252', 'cp1252', '€‚ƒ„…†‡ˆ‰Š‹ŒŽ‘’“”•–—˜™š›œžŸé'],
      ['ISO-8859-1', 'cp1252', '€é'],
      ['windows-1251', 'cp1251', 'Привет'],
      ['Shift_JIS', 'shift_jis', '日本\0語'],
      ['gb18030', 'gb18030', '中文🙂'],
    ];
    for (const [encoding, written, text] of samples) {
      for (const reader of readersOf(iconv.encode(text, written))) {
        expect([reader.getText({ encoding }), unread(reader)], encoding).to.eql([text, 0]);
      }
    }
  });

  it('refuses an unknown encoding, and a write in one that can only be read', () => {
    for (const reader of readersOf([65]))
      throwsCode('ERR_OUT_OF_RANGE', () => reader.getText({ encoding: 'utf-9' }));
    throwsCode('ERR_OUT_OF_RANGE', () => own(IoBuffer.allocate(4)).putString('a', { encoding: 'gbk' }));
  });

  it('waits on a stream for the rest of a character', () => {
    for (const encoding of ['utf8', 'utf16le', 'shift_jis']) {
      const bytes = iconv.encode('a語', encoding);
      const stream = own(new ByteStream()).append(bytes.subarray(0, -1));
      throwsCode('ERR_WOULD_BLOCK', () => stream.getText({ encoding }));
      expect(stream.append(bytes.subarray(-1)).getText({ encoding })).to.equal('a語');
    }
  });
});

describe('malformed text', () => {
  const lossy = { encode: (text) => Buffer.from(text), decode: (bytes) => bytes.toString() };
  const strict = { ...lossy, decode: (bytes) => new TextDecoder('utf-8', { fatal: true }).decode(bytes) };
  const FAULTS = [
    [strict, 'f09f9982e4b8adff41e4b8ad', 'byte 0xFF at offset 7', 'utf8'],
    ['utf8', '636166e92021', 'byte 0xE9 at offset 3', 'windows-1252'],
    ['utf8', 'efbfbdc3a9efbf41', 'byte 0xEF at offset 5', 'windows-1252'],
    ['utf8', 'fffe4141', 'byte 0xFF at offset 0', 'utf16le'],
    ['ascii', '41c3a9', 'byte 0xC3 at offset 1', 'utf8'],
    ['utf16le', '410101d84101', 'byte 0x01 at offset 2', 'utf8'],
    ['utf16be', '0141dc010141', 'byte 0xDC at offset 2', 'utf8'],
    ['shift_jis', '93fa41ff41', 'byte 0xFF at offset 3', 'utf8'],
    [lossy, '4142ff43', 'byte 0xFF at offset 2', 'utf8'],
  ];

  it('is named by its offset and byte, with an option to try, by every read', () => {
    for (const [encoding, digits, place, advice] of FAULTS) {
      const bytes = hex(digits);
      for (const read of ['getText', 'getString', 'getPrefixedString']) {
        const input = read === 'getPrefixedString' ? [0, bytes.length, ...bytes] : bytes;
        for (const reader of readersOf(input)) {
          const { message } = throwsCode('ERR_BAD_DATA', () => reader[read]({ encoding }));
          expect(message).to.include(place).and.include(`{ encoding: '${advice}' }`);
          expect(unread(reader)).to.equal(input.length);
        }
      }
    }
  });

  it('is found at the end, and far into a long text', () => {
    const messageOf = (bytes, encoding) =>
      throwsCode('ERR_BAD_DATA', () => IoBuffer.wrap(bytes).getText({ encoding })).message;
    expect(messageOf(hex('410042'), 'utf16le')).to.include('byte 0x42 at offset 2');
    expect(messageOf(hex('41e4b8'), 'utf8')).to.include('byte 0xE4 at offset 1');
    expect(messageOf(hex('4193'), 'shift_jis')).to.include('byte 0x93 at offset 1');
    for (const offset of [4095, 4097, 8191, 20_001]) {
      const bytes = hex(`41${'93fa'.repeat((offset - 1) / 2)}ff${'41'.repeat(5000)}`);
      expect(messageOf(bytes, 'shift_jis')).to.include(`byte 0xFF at offset ${offset}.`);
    }
  });
});
