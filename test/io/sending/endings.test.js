/** Every kind of destination, against every way that it can end. */
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createWriteStream, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough, Writable } from 'node:stream';
import { buffer as collect } from 'node:stream/consumers';
import { gunzipSync } from 'node:zlib';
import { CompositeBuffer, frames, lines, send } from 'slabpool';
import { createWebSocketStream } from 'ws';
import { bufferOf, cached, MIB, own } from '../../support/allocators.js';
import { expect, rejection, until, warningsOf } from '../../support/expect.js';
import {
  echoProcess,
  HTTP_SERVERS,
  http2Exchange,
  httpExchange,
  pipelined,
  quiet,
  tlsPair,
  webSocketPair,
} from '../../support/peers.js';
import { socketPair } from '../../support/sockets.js';
import { scratchFolder } from '../../support/threads.js';

/** More than the system buffers for a peer that does not read. */
const STALLING_BYTES = 16 * MIB;
const BYTES = randomBytes(MIB / 4);

const responseOf =
  (makeServer, { headers, change = () => {}, decode = (bytes) => bytes } = {}) =>
  async () => {
    const { client, answered, request, response, reset } = await httpExchange(makeServer, headers);
    client.end();
    await once(request.resume(), 'end');
    change(response);
    return {
      writable: response,
      read: async () => decode(await collect(await answered)),
      cuts: { 'destroyed there': () => client.destroy(), reset },
    };
  };

const http2ResponseOf = (event) => async () => {
  const { client, near, cancel, reset } = await http2Exchange(event);
  if (event === 'stream') near[0].respond();
  return {
    writable: event === 'stream' ? near[0] : near[1],
    read: () => collect(client.end()),
    cuts: { 'destroyed there': () => client.destroy(), cancelled: cancel, reset },
  };
};

function replaced(writable, forward) {
  const write = writable.write.bind(writable);
  writable.write = (...args) => write(...args.slice(0, forward));
  return writable;
}

function passing(near, writable = near) {
  return {
    writable,
    read: () => collect(near),
    cuts: { 'destroyed there': () => near.destroy(new Error('failed')) },
  };
}

const THERE = ['destroyed there'];
const THERE_OR_RESET = [...THERE, 'reset'];

/** Whether each is lent the pool's memory, the cuts that its far end can make, and how to open it. */
const DESTINATIONS = {
  'a TCP socket': [
    true,
    THERE_OR_RESET,
    async () => {
      const [far, near] = (await socketPair()).map(quiet);
      const cuts = { 'destroyed there': () => far.destroy(), reset: () => far.resetAndDestroy() };
      return { writable: near, read: () => collect(far), cuts };
    },
  ],
  'a TLS socket': [
    true,
    THERE_OR_RESET,
    async () => {
      const { near, far, reset } = await tlsPair();
      return {
        writable: near,
        read: () => collect(far),
        cuts: { 'destroyed there': () => far.destroy(), reset },
      };
    },
  ],
  'an HTTP/1.1 response': [true, THERE_OR_RESET, responseOf(HTTP_SERVERS.plain)],
  'an Express response': [true, THERE_OR_RESET, responseOf(HTTP_SERVERS.express)],
  'a Fastify response': [true, THERE_OR_RESET, responseOf(HTTP_SERVERS.fastify)],
  'a compressed response': [
    false,
    THERE_OR_RESET,
    responseOf(HTTP_SERVERS.compression, { headers: { 'accept-encoding': 'gzip' }, decode: gunzipSync }),
  ],
  'a response that compression passes over': [false, THERE_OR_RESET, responseOf(HTTP_SERVERS.compression)],
  'a response with a wrapped write': [
    false,
    THERE_OR_RESET,
    responseOf(HTTP_SERVERS.plain, { change: (response) => replaced(response, 3) }),
  ],
  'a pipelined response': [
    true,
    THERE_OR_RESET,
    async () => {
      const { client, first, response, reset } = await pipelined('GET / HTTP/1.1\r\nConnection: close');
      response.useChunkedEncodingByDefault = false;
      const read = async () => {
        first.end();
        return (await collect(client)).subarray(-BYTES.length);
      };
      const cuts = {
        'destroyed there': () => client.end(),
        reset,
      };
      return { writable: response, read, cuts, leave: reset };
    },
  ],
  'an HTTP/1.1 request': [
    true,
    THERE_OR_RESET,
    async () => {
      const { client, request } = await httpExchange();
      const cuts = {
        'destroyed there': () => request.destroy(),
        reset: () => request.socket.resetAndDestroy(),
      };
      return { writable: client, read: () => collect(request), cuts };
    },
  ],
  'an HTTP/2 stream': [false, [...THERE_OR_RESET, 'cancelled'], http2ResponseOf('stream')],
  'an HTTP/2 response': [false, [...THERE_OR_RESET, 'cancelled'], http2ResponseOf('request')],
  "a child's standard input": [
    true,
    THERE,
    () => {
      const child = echoProcess();
      return {
        writable: child.stdin,
        read: () => collect(child.stdout),
        cuts: { 'destroyed there': () => child.kill() },
      };
    },
  ],
  'a WebSocket stream': [
    false,
    // ws reports success for a write that a reset dropped, and hides its socket.
    [],
    async () => {
      const { near, far } = await webSocketPair();
      const stream = quiet(createWebSocketStream(far));
      far.pause();
      const read = () => far.resume() ?? collect(stream);
      return { writable: quiet(createWebSocketStream(near)), read, cuts: {} };
    },
  ],
  'a web stream': [
    false,
    THERE,
    () => {
      const { readable, writable } = new TransformStream();
      const cuts = { 'destroyed there': () => readable.cancel(new Error('failed')) };
      return { writable: quiet(Writable.fromWeb(writable)), read: () => collect(readable), cuts };
    },
  ],
  'a transform': [false, THERE, () => passing(quiet(new PassThrough()))],
  'a stream whose write takes no callback': [
    false,
    THERE,
    () => passing(replaced(quiet(new PassThrough()), 1)),
  ],
};

for (const [kind, [isLent, farCuts, open]] of Object.entries(DESTINATIONS)) {
  describe(`send to ${kind}`, () => {
    for (const endsFirst of [false, true]) {
      it(`gives ${isLent ? "the pool's own bytes" : 'a copy'}, ended ${endsFirst ? 'before' : 'after'} it settles`, async () => {
        const allocator = cached({ maxBytes: 2 * MIB });
        const { writable, read } = await open();
        const halves = [BYTES.subarray(0, 1000), BYTES.subarray(1000)].map((half) =>
          bufferOf(allocator, half),
        );
        const composite = new CompositeBuffer(halves);
        const sent = send(writable, composite);
        for (const held of [...halves, composite]) held.free();
        expect(allocator.stats().liveBuffers).to.equal(isLent ? 2 : 0);
        allocator
          .allocate(BYTES.length - 1000)
          .sweep(0xee)
          .release();
        if (endsFirst) writable.end();
        const [received] = await Promise.all([read(), sent.then(() => endsFirst || writable.end())]);
        expect([received.equals(BYTES), allocator.stats().liveBuffers]).to.deep.equal([true, 0]);
      });
    }

    for (const cut of ['destroyed here', ...farCuts]) {
      for (const isEnded of [false, true]) {
        it(`rejects when it is ${cut}${isEnded ? ' after end()' : ''}, and holds nothing`, async () => {
          const allocator = cached();
          const { writable, cuts, leave } = await open();
          const buffer = allocator.allocateUnsafe(STALLING_BYTES);
          const sent = rejection(send(writable, buffer));
          buffer.release();
          if (isEnded) writable.end();
          await new Promise(setImmediate);
          (cuts[cut] ?? (() => writable.destroy()))();
          await sent;
          // What is queued behind another response can be written for as long as the connection lasts.
          leave?.();
          await until(() => allocator.stats().liveBuffers === 0);
          await rejection(send(writable, own(allocator.allocate(1))));
        });
      }
    }

    it('resolves for a few bytes that are followed at once by end()', async () => {
      const { writable, read } = await open();
      const sent = send(writable, own(bufferOf(cached(), 'few')));
      writable.end();
      expect((await Promise.all([read(), sent]))[0].toString()).to.match(/few$/);
    });

    it('rejects after end()', async () => {
      const { writable, read } = await open();
      const buffer = own(bufferOf(cached(), BYTES));
      const sent = send(writable, buffer);
      writable.end();
      await Promise.all([rejection(send(writable, buffer), 'ERR_STREAM_CLOSED'), sent, read()]);
    });
  });
}

describe('send', () => {
  it('reaches a peer that has half closed', async () => {
    const [client, server] = await socketPair();
    await once(client.end() && server.resume(), 'end');
    const sent = send(server, own(bufferOf(cached(), BYTES))).then(() => server.end());
    expect((await Promise.all([collect(client), sent]))[0].equals(BYTES)).to.equal(true);
  });

  it('keeps its reference until a destroyed file stream has finished its write', async () => {
    const allocator = cached({ maxBytes: BYTES.length });
    const path = join(scratchFolder(), 'out');
    const file = quiet(createWriteStream(path));
    await once(file, 'ready');
    const buffer = bufferOf(allocator, BYTES);
    const sent = rejection(send(file, buffer));
    buffer.release();
    file.destroy();
    own(await allocator.allocateAsync(BYTES.length));
    await sent;
    expect(readFileSync(path).equals(BYTES)).to.equal(true);
  });

  it('keeps its reference when a socket that still writes is said to have closed', async () => {
    const allocator = cached();
    const [socket] = await socketPair();
    const buffer = allocator.allocateUnsafe(STALLING_BYTES);
    const sent = send(socket, buffer);
    buffer.release();
    socket.emit('close');
    await rejection(sent, 'ERR_STREAM_CLOSED');
    expect(allocator.stats().liveBuffers).to.equal(1);
    await once(socket.destroy(), 'close');
  });

  it('keeps the chunks that are queued when a later one is refused', async () => {
    const allocator = cached();
    const { client, answered, response } = await httpExchange();
    response.strictContentLength = true;
    response.writeHead(200, { 'content-length': STALLING_BYTES });
    const parts = [allocator.allocateUnsafe(STALLING_BYTES), allocator.allocate(1)];
    const composite = new CompositeBuffer(parts);
    const sent = send(response, composite);
    for (const held of [...parts, composite]) held.free();
    await rejection(sent, 'ERR_HTTP_CONTENT_LENGTH_MISMATCH');
    expect(allocator.stats().liveBuffers).to.be.above(0);
    client.end();
    (await answered).resume();
    await until(() => allocator.stats().liveBuffers === 0);
  });

  it('settles for a pipelined response whose request was stopped', async () => {
    const { client, request, response, reset } = await pipelined('POST / HTTP/1.1\r\nContent-Length: 99');
    client.write('too long');
    await rejection(frames(request, lines({ maxFrameBytes: 1 })).next(), 'ERR_FRAME_TOO_LONG');
    const sent = send(response, own(cached().allocate(1)));
    reset();
    await rejection(sent, 'ERR_STREAM_CLOSED');
  });

  it('rejects for a stream that has failed and is not destroyed', async () => {
    const buffer = own(cached().allocate(1));
    for (const forward of [1, 3]) {
      const write = (_chunk, _encoding, done) => queueMicrotask(() => done(new Error('disk full')));
      const writable = replaced(quiet(new Writable({ autoDestroy: false, write })), forward);
      expect((await rejection(send(writable, buffer))).message).to.equal('disk full');
      expect((await rejection(send(writable, buffer), 'ERR_STREAM_CLOSED')).cause.message).to.equal(
        'disk full',
      );
    }
  });

  it('adds no listener for each call', async () => {
    const buffer = own(bufferOf(cached(), BYTES.subarray(0, 70_000)));
    const { writable, read } = await DESTINATIONS['a compressed response'][2]();
    const warnings = await warningsOf(async () => {
      const sends = Array.from({ length: 30 }, () => send(writable, buffer));
      await Promise.all([Promise.all(sends).then(() => writable.end()), read()]);
    });
    expect(warnings).to.deep.equal([]);
  });
});
