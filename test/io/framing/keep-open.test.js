import { once } from 'node:events';
import { PassThrough, Readable } from 'node:stream';
import { buffer as collect, text } from 'node:stream/consumers';
import { frames, lengthField, lines, readAll } from 'slabpool';
import { cached, own } from '../../support/allocators.js';
import { expect, rejection } from '../../support/expect.js';
import { prefixed, textsOf, turn } from '../../support/frames.js';
import { socketPair } from '../../support/sockets.js';
import { splitsOf } from '../../support/splits.js';

const keepOpen = true;

/** Takes its time over the frame, in which a stream that is empty would end. */
async function firstOf(source, decoder, options) {
  for await (const frame of frames(source, decoder, { keepOpen, ...options })) {
    await turn();
    return own(frame).getText();
  }
}

const STREAMS = {
  bytes: (pieces) => Readable.from(pieces, { objectMode: false, highWaterMark: 1 }),
  objects: (pieces) => Readable.from(pieces),
};

describe('frames with keepOpen', () => {
  for (const [kind, streamOf] of Object.entries(STREAMS)) {
    it(`put back all that follows the last frame, in a stream of ${kind} however split`, async () => {
      const allocator = cached();
      const rest = Buffer.concat([prefixed('a\nb'), prefixed('c')]);
      for (const opening of [Buffer.from('\ufeffé\r\n'), Buffer.from('\ufeffé\n', 'utf16le')]) {
        for (const pieces of splitsOf(Buffer.concat([opening, rest]))) {
          const stream = streamOf(pieces.filter((piece) => piece.length > 0));
          expect(await firstOf(stream, lines(), { allocator })).to.equal('é');
          expect(await firstOf(stream, lengthField(), { allocator })).to.equal('a\nb');
          expect(await collect(stream)).to.deep.equal(prefixed('c'));
        }
      }
    });
  }

  it('put back text as text', async () => {
    const decoding = new PassThrough().setEncoding('latin1').end(Buffer.from('a\né', 'latin1'));
    expect([await firstOf(decoding, lines()), await decoding.toArray()]).to.deep.equal(['a', ['é']]);
    const cut = Readable.from(['a\nb\ud83d', '\ude42', '\udc00']);
    await firstOf(cut, lines());
    await rejection(firstOf(cut, lines()), 'ERR_BAD_DATA');
    expect((await cut.toArray()).join('')).to.equal('b🙂\udc00');
  });

  it('leave a socket that has been half closed for any kind of reader, with no listener of theirs', async () => {
    const readers = [
      (socket) => text(socket.pipe(new PassThrough())),
      async (socket) => String((await once(socket, 'data'))[0]),
      async (socket) => own(await readAll(socket)).getText(),
      async (socket) => (await textsOf(socket, lines(), { keepOpen })).join(),
    ];
    for (const read of readers) {
      const [client, server] = await socketPair();
      const events = server.eventNames();
      client.end('HELLO\nrest');
      expect([await firstOf(server, lines()), server.eventNames()]).to.deep.equal(['HELLO', events]);
      expect(await read(server)).to.equal('rest');
      server.end('bye');
      expect(await text(client)).to.equal('bye');
    }
  });

  it('put back the whole of a frame that fails, or is given up', async () => {
    const full = cached({ maxBytes: 64 });
    own(full.allocate(64));
    const cases = [
      [prefixed('too long'), lengthField({ maxFrameBytes: 2 }), {}, 'ERR_FRAME_TOO_LONG'],
      [prefixed('no room'), lengthField(), { allocator: full }, 'ERR_POOL_EXHAUSTED'],
      [prefixed('no room'), lengthField(), { allocator: full, waitForRoom: true }, 'ABORT_ERR'],
      [prefixed('half', 8), lengthField(), {}, 'ABORT_ERR'],
      [Buffer.from('fffe00d80a00', 'hex'), lines(), {}, 'ERR_BAD_DATA'],
    ];
    for (const [input, decoder, options, code] of cases) {
      const stream = new PassThrough();
      const aborter = new AbortController();
      const failed = rejection(firstOf(stream, decoder, { ...options, signal: aborter.signal }), code);
      for (const byte of input) await turn(stream.write(Buffer.of(byte)));
      aborter.abort();
      await failed;
      expect(await collect(stream.end())).to.deep.equal(input);
    }
  });
});
