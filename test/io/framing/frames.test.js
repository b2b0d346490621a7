import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { PassThrough, Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { crc32 } from 'node:zlib';
import fc from 'fast-check';
import { delimited, frames, IoBuffer, lengthField, lines, readBlocks } from 'slabpool';
import { bufferOf, cached, dirtyPool, own } from '../../support/allocators.js';
import { expect, rejection, throwsCode } from '../../support/expect.js';
import { reusing } from '../../support/frames.js';
import { socketPair, untilReading } from '../../support/sockets.js';
import { evenly, splitsOf } from '../../support/splits.js';

async function decode(source, decoder, allocator = cached()) {
  const texts = [];
  for await (const frame of frames(source, decoder, { allocator })) {
    const shared = IoBuffer.receive(frame.transfer());
    texts.push(shared.clear().bytes().toString());
    shared.release();
  }
  return texts;
}

function* pooled(allocator, pieces) {
  for (const piece of pieces) {
    const buffer = bufferOf(allocator, piece);
    yield buffer;
    buffer.release();
  }
}

/** A frame ends where the next `>` record begins, so this looks past it. */
const records = {
  measure(bytes, start, seen, isLast) {
    const end = bytes.indexOf('\n>', start + Math.max(seen - 1, 0));
    if (end >= 0) return { header: 1, length: end - start - 1, trailer: 1 };
    return isLast ? { header: 1, length: bytes.length - start - 1, trailer: 0 } : undefined;
  },
};

const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');
const FORMATS = {
  lines: [
    lines({ maxFrameBytes: 9 }),
    Buffer.from('é中🙂\r\n\na\rb\n\r\nlast\r'),
    ['é中🙂', '', 'a\rb', '', 'last\r'],
  ],
  'a text delimiter': [
    delimited({ delimiter: '--🙂', maxFrameBytes: 3 }),
    Buffer.from('a---🙂--🙂中--🙂'),
    ['a-', '', '中'],
  ],
  'a byte delimiter': [delimited({ delimiter: 0 }), Buffer.from('ab\0c\0'), ['ab', 'c']],
  'the default length field': [
    lengthField({ maxFrameBytes: 2 }),
    hex('00000002 6869 00000000 00000001 21'),
    ['hi', '', '!'],
  ],
  'one byte, kept': [lengthField({ size: 1, strip: 0 }), hex('01 61 00'), ['\x01a', '\0']],
  'two bytes that count themselves': [
    lengthField({ size: 2, adjustment: -2 }),
    hex('0003 61 0002'),
    ['a', ''],
  ],
  'three bytes after a tag, with more stripped': [
    lengthField({ offset: 1, size: 3, order: 'LE', strip: 5 }),
    hex('ff 030000 ee6162 ff 010000 ee'),
    ['ab', ''],
  ],
  'eight bytes': [lengthField({ size: 8, order: 'LE' }), hex('0200000000000000 6162'), ['ab']],
  'a varint, padded or not': [lengthField({ size: 'varint' }), hex('02 6869 00 818000 21'), ['hi', '', '!']],
  'a varint after a tag, as MQTT has it': [
    lengthField({ size: 'varint', offset: 1, strip: 0 }),
    hex('30 02 6869 40 00'),
    ['0\x02hi', '@\0'],
  ],
  "a decoder of one's own": [records, Buffer.from('>one\nmore\n>2\n>\n>end'), ['one\nmore', '2', '', 'end']],
};

describe('frames', () => {
  for (const [format, [decoder, bytes, expected]] of Object.entries(FORMATS)) {
    it(`are the same however the input is split: ${format}`, async () => {
      const allocator = dirtyPool();
      for (const pieces of splitsOf(bytes)) {
        for (const source of [reusing(pieces), pooled(allocator, pieces)])
          expect(await decode(source, decoder, allocator)).to.deep.equal(expected);
      }
    });
  }

  it('are right at any size, in pieces of any size', async () => {
    const allocator = dirtyPool(2 ** 24);
    const sizes = fc.array(fc.oneof(fc.nat(300), fc.nat(5000), fc.nat(100_000)), { maxLength: 30 });
    const property = fc.asyncProperty(
      sizes,
      fc.integer({ min: 100, max: 70_000 }),
      async (lengths, pieceBytes) => {
        const texts = lengths.map((length, index) => ''.padEnd(length, `frame ${index} `));
        const prefixed = texts.flatMap((text) => [
          Buffer.from(Uint32Array.of(text.length).buffer),
          Buffer.from(text),
        ]);
        const inputs = [
          [lengthField({ order: 'LE' }), Buffer.concat(prefixed)],
          [lines(), Buffer.from(texts.map((text) => `${text}\r\n`).join(''))],
        ];
        for (const [decoder, bytes] of inputs)
          expect(await decode(reusing(evenly(bytes, pieceBytes)), decoder, allocator)).to.deep.equal(texts);
      },
    );
    await fc.assert(property, { seed: 13, numRuns: 60 });
  });

  it('take their length from a varint of any size', async () => {
    const decoder = lengthField({ size: 'varint' });
    const texts = [127, 128, 16_383, 16_384].map((length) => 'x'.repeat(length));
    const input = own(IoBuffer.allocate(40_000));
    for (const text of texts) input.putVarint(text.length).putString(text);
    expect(await decode(evenly(input.flip().bytes(), 129), decoder)).to.deep.equal(texts);
    const error = await rejection(decode([hex('808080808001')], decoder), 'ERR_FRAME_TOO_LONG');
    expect(error.message).to.include(`${2 ** 35} bytes`);
  });

  it('are not copied when they lie whole in a buffer, which stays as it was', async () => {
    const allocator = cached();
    const piece = own(bufferOf(allocator, 'one\ntwo\n'));
    expect(await decode([piece], lines(), allocator)).to.deep.equal(['one', 'two']);
    expect([allocator.stats().allocations, piece.position]).to.deep.equal([1, 0]);
    expect(await decode([IoBuffer.wrap(Buffer.from('heap\n'))], lines(), allocator)).to.deep.equal(['heap']);
    expect(
      await decode([Buffer.from('tiny pool\n'.repeat(99))], lines(), cached({ maxBytes: 256 })),
    ).to.have.length(99);
  });

  it('decode the chunks of a PNG file, read straight into the pool', async () => {
    const allocator = cached();
    const path = new URL('../../../docs/dashboard.png', import.meta.url);
    const file = await open(path);
    await file.read(Buffer.alloc(8), 0, 8, null);
    const types = [];
    for await (const chunk of frames(
      readBlocks(file, { allocator, blockBytes: 5000 }),
      lengthField({ adjustment: 8 }),
      { allocator },
    )) {
      expect(crc32(chunk.bytes().subarray(0, -4))).to.equal(chunk.getUnsignedInt(chunk.limit - 4));
      types.push(chunk.getString({ fieldSize: 4 }));
      if (types.length === 1) expect(chunk.getInt()).to.equal(readFileSync(path).readInt32BE(16));
      chunk.release();
    }
    await file.close();
    expect(types.join(' ')).to.match(/^IHDR .*IDAT IEND$/);
    await rejection(readBlocks(file, { allocator }).next(), 'EBADF');
  });

  it('are refused as soon as they are known to be too long', async () => {
    const maxFrameBytes = 100;
    const never = { maxFrameBytes, maxOverheadBytes: 0, measure() {} };
    const cases = [
      [lines({ maxFrameBytes }), 101],
      [delimited({ delimiter: 'END', maxFrameBytes }), 101],
      [lengthField({ size: 8 }), 8],
      [never, 101],
    ];
    for (const [decoder, expected] of cases) {
      let pulled = 0;
      const endless = (function* () {
        while (++pulled < 10_000) yield Buffer.of(0xff);
      })();
      await rejection(decode(endless, decoder), 'ERR_FRAME_TOO_LONG');
      expect([pulled, endless.next().done]).to.deep.equal([expected, true]);
    }
    await rejection(decode([Buffer.from('abcd\n')], lines({ maxFrameBytes: 3 })), 'ERR_FRAME_TOO_LONG');
  });

  it('are bad data when cut short, or shorter than their header', async () => {
    const cases = [
      [lengthField(), '0000'],
      [lengthField(), '00000002 61'],
      [lengthField({ size: 1, adjustment: -1 }), '00'],
      [lengthField({ size: 1, strip: 3 }), '01 6162'],
      [delimited({ delimiter: 0 }), '6100 62'],
      [lengthField({ size: 'varint' }), '80'],
      [lengthField({ size: 'varint' }), '80808080808080808080 00'],
      [lengthField({ size: 'varint' }), 'ffffffffffffff10'],
    ];
    for (const [decoder, input] of cases) await rejection(decode([hex(input)], decoder), 'ERR_BAD_DATA');
  });

  it('refuse bad options, sources and decoders', async () => {
    const bad = [
      () => lines({ maxFrameBytes: -1 }),
      () => delimited({ delimiter: '' }),
      () => delimited(),
      () => lengthField({ size: 5 }),
      () => frames(Buffer.of(1), lines()),
      () => frames([], lines),
      () => frames([], lines(), { allocator: {} }),
      () => readBlocks(3),
      () => frames([], lines(), { keepOpen: 1 }),
      () => frames([], lines(), { waitForRoom: 'yes' }),
      () => frames([], lines(), { signal: {} }),
      () => lines({ encoding: 'klingon' }),
      () => lines({ keepBom: 0 }),
    ];
    for (const attempt of bad) throwsCode('ERR_OUT_OF_RANGE', attempt);
    await rejection(decode([7], lines()), 'ERR_OUT_OF_RANGE');
    await rejection(
      decode([Buffer.of(1)], { measure: () => ({ header: 0, length: 0, trailer: 0 }) }),
      'ERR_OUT_OF_RANGE',
    );
  });

  it('leave nothing held after a break, a reset, or a stop while waiting', async () => {
    const allocator = cached();
    const input = hex('00000001 61 00000001 62 00000009 63');
    const stream = Readable.from([input]);
    for await (const frame of frames(stream, lengthField(), { allocator })) {
      frame.release();
      break;
    }
    const [client, server] = await socketPair();
    const decoding = decode(server, lengthField(), allocator);
    client.write(input);
    await once(server, 'readable');
    await untilReading();
    client.resetAndDestroy();
    await rejection(decoding, 'ECONNRESET');
    const stalled = new PassThrough();
    stalled.write(input.subarray(10));
    const iterator = frames(stalled, lengthField(), { allocator });
    const waiting = iterator.next();
    await new Promise(setImmediate);
    await iterator.return();
    expect([stream.destroyed, (await waiting).done, allocator.stats().liveBuffers]).to.deep.equal([
      true,
      true,
      0,
    ]);
  });

  it('stay valid through Readable.from and pipeline, and in order when asked for at once', async () => {
    const allocator = cached();
    const source = () => Readable.from(evenly(Buffer.from('one\ntwo\nthree\n'), 3));
    const kept = await pipeline(
      Readable.from(frames(source(), lines(), { allocator })),
      new PassThrough({ objectMode: true }),
      (stream) => stream.toArray(),
    );
    const iterator = frames(source(), lines(), { allocator });
    const steps = await Promise.all([1, 2, 3, 4].map(() => iterator.next()));
    expect(
      [...kept, ...steps.slice(0, 3).map((step) => step.value)].map((frame) => own(frame).getString()).join(),
    ).to.equal('one,two,three,one,two,three');
  });
});
