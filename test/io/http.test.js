import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer, IncomingMessage, request } from 'node:http';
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

  /** Nothing but a change to the prototype sees them unnoticed. */
  function spyOnEveryPush(incoming, chunks) {
    const { push } = Readable.prototype;
    Readable.prototype.push = function (chunk, ...rest) {
      if (this === incoming && chunk) chunks.push(chunk);
      return push.call(this, chunk, ...rest);
    };
    cleanups.push(() => Object.assign(Readable.prototype, { push }));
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

  const replacing = (name, see) => (incoming, read, keep) => {
    const original = incoming[name];
    incoming[name] = (...args) => original.apply(incoming, see(args, keep) ?? args);
    return read();
  };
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
    'a replaced push': replacing('push', ([chunk], keep) => void (chunk && keep(chunk))),
    'a replaced emit': replacing('emit', ([event, chunk], keep) => void (event === 'data' && keep(chunk))),
    'a replaced on': replacing('on', ([event, listener], keep) =>
      event === 'data' ? [event, (chunk) => [keep(chunk), listener(chunk)]] : undefined,
    ),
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
