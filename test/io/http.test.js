import { randomBytes } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import { createServer, IncomingMessage, OutgoingMessage, request } from 'node:http';
import { Socket } from 'node:net';
import { Readable } from 'node:stream';
import { frames, lines, readAll, send } from 'slabpool';
import { cached, cleanups, MIB, own } from '../support/allocators.js';
import { expect, rejection, until } from '../support/expect.js';

async function exchange(body) {
  const server = createServer().listen(0, '127.0.0.1');
  cleanups.push(() => server.close().closeAllConnections());
  await once(server, 'listening');
  const client = request({
    host: '127.0.0.1',
    port: server.address().port,
    method: 'POST',
    agent: false,
  });
  // The server is closed with some requests unanswered.
  client.on('error', () => {}).end(body);
  const [incoming, response] = await once(server, 'request');
  return { client, incoming, response };
}

describe('over HTTP', () => {
  it('a server can still reply after a bad frame', async () => {
    const { client, incoming, response } = await exchange('far too long a line\n');
    await rejection(frames(incoming, lines({ maxFrameBytes: 8 })).next(), 'ERR_FRAME_TOO_LONG');
    response.writeHead(413).end();
    expect((await once(client, 'response'))[0].statusCode).to.equal(413);
  });

  for (const [name, prototype, method] of [
    ['OutgoingMessage', OutgoingMessage.prototype, 'write'],
    ['Socket', Socket.prototype, '_writev'],
  ]) {
    it(`send gives copies to a watcher on ${name}.prototype`, async () => {
      const [{ client, response }, seen, original] = [await exchange(''), [], prototype[method]];
      prototype[method] = function (chunks, ...rest) {
        seen.push(
          ...[chunks]
            .flat()
            .map((it) => it.chunk ?? it)
            .filter(Buffer.isBuffer),
        );
        return original.call(this, chunks, ...rest);
      };
      cleanups.push(() => (prototype[method] = original));
      const buffer = own(cached().allocate(4096).sweep(1));
      await Promise.all([send(response, buffer), once(client, 'response')]);
      buffer.sweep(2);
      expect(seen.filter((chunk) => chunk.length === 4096).map((chunk) => chunk[0])).to.deep.equal([1]);
    });
  }

  it('send rejects when the client goes before it has the bytes', async () => {
    const { client, response } = await exchange('');
    const sent = rejection(send(response, own(cached().allocate(64 * MIB))));
    await once(client, 'response');
    client.destroy();
    expect((await sent).code).to.match(/ERR_STREAM_CLOSED|EPIPE|ECONNRESET|ECANCELED/);
  });
});

describe("a request's chunks, under readAll", () => {
  const sent = randomBytes(2 * MIB);

  async function expectWhole(reading, bytes = sent) {
    expect(own(await reading).equals(bytes)).to.equal(true);
  }

  /** Only from inside Node's parser can they be seen unnoticed. */
  function spyOnEveryPush({ socket: { parser } }, chunks) {
    const { kOnBody } = parser.constructor;
    const onBody = parser[kOnBody];
    parser[kOnBody] = (chunk) => chunks.push(chunk) && onBody.call(parser, chunk);
    cleanups.push(() => (parser[kOnBody] = onBody));
  }

  for (const size of [sent.length, undefined]) {
    it(`are freed once they are copied, with a size of ${size}`, async () => {
      const [{ incoming }, chunks] = [await exchange(sent), []];
      spyOnEveryPush(incoming, chunks);
      await expectWhole(readAll(incoming, { allocator: cached(), size }));
      expect(chunks.length).to.be.above(10);
      expect(Math.max(...chunks.map((chunk) => chunk.length))).to.be.below(16 * 1024);
    });
  }

  const replacing = (name, see, prototype) => (incoming, read, keep) => {
    const owner = prototype ?? incoming;
    const original = owner[name];
    owner[name] = function (...args) {
      return original.apply(this, (this === incoming && see(args, keep)) || args);
    };
    cleanups.push(() => (owner[name] = original));
    return read();
  };
  const seePush = ([chunk], keep) => void (chunk && keep(chunk));
  const seeEmit = ([event, chunk], keep) => void (event === 'data' && keep(chunk));
  const seeOn = ([event, listener], keep) =>
    event === 'data' && [event, (chunk) => [keep(chunk), listener(chunk)]];
  for (const [watcher, watch] of Object.entries({
    'an earlier listener': (incoming, read, keep) => incoming.on('data', keep) && read(),
    'a later listener': (incoming, read, keep) => [read(), incoming.on('data', keep)][0],
    'a listener that goes first, once': (incoming, read, keep) =>
      [read(), incoming.prependOnceListener('data', keep)][0],
    'a read while it is paused': (incoming, read, keep) => {
      const reading = read();
      incoming.pause();
      until(() => incoming.readableLength > 16 * 1024).then(() => [keep(incoming.read()), incoming.resume()]);
      return reading;
    },
    'a push that is replaced later': (incoming, read, keep) => {
      const reading = read();
      return replacing('push', ([chunk]) => void (chunk && keep(chunk)))(incoming, () => reading);
    },
    'a replaced push': replacing('push', seePush),
    'a replaced emit': replacing('emit', seeEmit),
    'a replaced on': replacing('on', seeOn),
    'a push that is replaced on Readable.prototype': replacing('push', seePush, Readable.prototype),
    'an emit that is replaced on EventEmitter.prototype': replacing('emit', seeEmit, EventEmitter.prototype),
    'an on that is replaced on EventEmitter.prototype': replacing('on', seeOn, EventEmitter.prototype),
  })) {
    it(`stay whole for ${watcher}`, async () => {
      const [{ incoming }, kept] = [await exchange(sent), []];
      const read = () => readAll(incoming, { allocator: cached(), size: sent.length });
      await expectWhole(watch(incoming, read, (chunk) => kept.push(chunk)));
      expect(kept).not.to.have.length(0);
      for (const chunk of kept) expect(chunk).not.to.have.length(0);
    });
  }

  it('stay whole if they were put back, or pushed by a mock', async () => {
    const [{ incoming }, first] = [await exchange(sent), Buffer.alloc(65_536, 1)];
    incoming.unshift(first);
    await expectWhole(readAll(incoming), Buffer.concat([first, sent]));

    const mock = Object.assign(new IncomingMessage(new Socket()), { method: 'POST', complete: true });
    const reading = readAll(mock);
    mock.push(first);
    mock.push(null);
    await expectWhole(reading, Buffer.alloc(65_536, 1));
    expect(first.length).to.equal(65_536);
  });
});
