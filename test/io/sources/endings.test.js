/** Every kind of source, against every way that it can end. */
import { spawn } from 'node:child_process';
import { getEventListeners, once } from 'node:events';
import { createReadStream, writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { PassThrough, Readable } from 'node:stream';
import { connectBlocks, frames, lengthField, lines, readAll, readBlocks } from 'slabpool';
import { createWebSocketStream } from 'ws';
import { cached, cleanups, own } from '../../support/allocators.js';
import { expect, rejection, until } from '../../support/expect.js';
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
import { listen, socketPair, untilReading } from '../../support/sockets.js';
import { ROOT, scratchFolder } from '../../support/threads.js';

function streamed(source, sender, cuts) {
  return {
    source,
    sender,
    isStopped: () => source.destroyed,
    cuts: { 'destroyed here': () => source.destroy(), ...cuts },
  };
}

const requestTo = (makeServer) => async () => {
  const { client, request, reset } = await httpExchange(makeServer);
  return streamed(request, client, { 'destroyed there': () => client.destroy(), reset });
};

const HERE = ['destroyed here'];
const HERE_OR_RESET = [...HERE, 'reset'];
const ANYHOW = [...HERE_OR_RESET, 'destroyed there'];

/** How to open each, and the cuts that it can tell from an end. A peer's plain close of a socket or pipe is one. */
const SOURCES = {
  'a TCP socket': [
    HERE_OR_RESET,
    async () => {
      const [far, near] = await socketPair();
      return streamed(near, quiet(far), { reset: () => far.resetAndDestroy() });
    },
  ],
  'a TLS socket': [
    HERE_OR_RESET,
    async () => {
      const { near, far, reset } = await tlsPair();
      return streamed(near, far, { reset });
    },
  ],
  'an HTTP/1.1 request': [ANYHOW, requestTo(HTTP_SERVERS.plain)],
  'an Express request': [ANYHOW, requestTo(HTTP_SERVERS.compression)],
  'a Fastify request': [ANYHOW, requestTo(HTTP_SERVERS.fastify)],
  'a pipelined request': [
    ANYHOW,
    async () => {
      const { client, request, reset } = await pipelined('POST / HTTP/1.1\r\nTransfer-Encoding: chunked');
      const write = (text) => client.write(`${text.length.toString(16)}\r\n${text}\r\n`);
      const sender = { write, end: () => write('') };
      return streamed(request, sender, { 'destroyed there': () => client.end(), reset });
    },
  ],
  'an HTTP/1.1 response': [
    ANYHOW,
    async () => {
      const { client, answered, response } = await httpExchange();
      client.end();
      response.flushHeaders();
      return streamed(await answered, response, {
        'destroyed there': () => response.destroy(),
        reset: () => response.socket.resetAndDestroy(),
      });
    },
  ],
  ...Object.fromEntries(
    ['stream', 'request'].map((event) => [
      `an HTTP/2 server's ${event}`,
      [
        [...ANYHOW, 'cancelled'],
        async () => {
          const { client, near, cancel, reset } = await http2Exchange(event);
          return streamed(near[0], client, {
            'destroyed there': () => client.destroy(),
            cancelled: cancel,
            reset,
          });
        },
      ],
    ]),
  ),
  "an HTTP/2 client's stream": [
    ANYHOW,
    async () => {
      const { client, near, reset } = await http2Exchange('stream');
      client.end();
      near[0].resume().respond();
      return streamed(client, near[0], {
        'destroyed there': () => near[0].destroy(new Error('failed')),
        reset,
      });
    },
  ],
  "a child's standard output": [
    HERE,
    () => {
      const child = echoProcess();
      return streamed(child.stdout, child.stdin);
    },
  ],
  'a WebSocket stream': [
    HERE,
    async () => {
      const { near, far } = await webSocketPair();
      return streamed(createWebSocketStream(near), {
        write: (text) => far.send(text),
        end: () => far.close(),
      });
    },
  ],
  'a web stream': [
    ['destroyed there'],
    () => {
      const sender = quiet(new PassThrough());
      const cuts = { 'destroyed there': () => sender.destroy(new Error('failed')) };
      return { source: Readable.toWeb(sender), sender, isStopped: () => sender.destroyed, cuts };
    },
  ],
  connectBlocks: [
    HERE_OR_RESET,
    async (allocator) => {
      const { target, accepted } = await listen();
      const { socket, blocks } = connectBlocks({ ...target, allowHalfOpen: true }, { allocator });
      const far = quiet(await accepted);
      return { ...streamed(quiet(socket), far, { reset: () => far.resetAndDestroy() }), source: blocks };
    },
  ],
};

/** Each has read 'one\ntw' when it returns, and gives what is still to settle. */
const READERS = {
  async frames({ source, sender }, options) {
    const iterator = frames(source, lines(), options);
    sender.write('one\ntw');
    const { value } = await iterator.next();
    expect(value.getText()).to.equal('one');
    value.release();
    return { iterator, outcome: iterator.next().then((step) => step.value), whole: 'two' };
  },
  async readAll({ source, sender }, options) {
    const outcome = readAll(source, { ...options, size: 7 });
    sender.write('one\ntw');
    await until(() => options.allocator.stats().liveBuffers === 1);
    return { outcome, whole: 'one\ntwo' };
  },
};

for (const [kind, [cuts, openSource]] of Object.entries(SOURCES)) {
  describe(`reading ${kind}`, () => {
    async function stalled(reader) {
      const [allocator, blocks] = [cached(), cached()];
      const aborter = new AbortController();
      const opened = await openSource(blocks);
      const reading = await READERS[reader](opened, { allocator, signal: aborter.signal });
      const isClean = () =>
        allocator.stats().liveBuffers + blocks.stats().liveBuffers === 0 &&
        getEventListeners(aborter.signal, 'abort').length === 0;
      return { ...opened, ...reading, aborter, isClean };
    }

    for (const reader of Object.keys(READERS)) {
      it(`${reader} gives all of it`, async () => {
        const { sender, iterator, outcome, whole, isClean } = await stalled(reader);
        sender.write('o');
        sender.end();
        expect((await outcome).getText()).to.equal(whole);
        (await outcome).release();
        if (iterator) expect((await iterator.next()).done).to.equal(true);
        await until(isClean);
      });

      for (const cut of cuts) {
        it(`${reader} fails when it is ${cut}`, async () => {
          const { cuts, outcome, isStopped, isClean } = await stalled(reader);
          await untilReading();
          cuts[cut]();
          // The source's own failure, not the length that readAll was told.
          expect((await rejection(outcome)).code).not.to.equal('ERR_BAD_DATA');
          await until(() => isStopped() && isClean());
        });
      }

      it(`${reader} stops it when aborted while idle`, async () => {
        const { aborter, outcome, isStopped, isClean } = await stalled(reader);
        aborter.abort('bored');
        expect((await rejection(outcome, 'ABORT_ERR')).cause).to.equal('bored');
        await until(() => isStopped() && isClean());
      });
    }

    it('frames stops it when returned while idle', async () => {
      const { iterator, outcome, isStopped, isClean } = await stalled('frames');
      await iterator.return();
      expect(await outcome).to.equal(undefined);
      await until(() => isStopped() && isClean());
    });
  });
}

describe('reading', () => {
  function fileOf(text) {
    const path = join(scratchFolder(), 'input');
    writeFileSync(path, text);
    return path;
  }

  it('a file stream gives all of it, or fails if it is destroyed or missing', async () => {
    const path = fileOf('one\ntwo');
    expect(own(await readAll(createReadStream(path))).getText()).to.equal('one\ntwo');
    const stream = createReadStream(path, { highWaterMark: 6 });
    const iterator = frames(stream, lines());
    own((await iterator.next()).value);
    stream.destroy();
    await rejection(iterator.next(), 'ERR_STREAM_PREMATURE_CLOSE');
    await rejection(readAll(stream), 'ERR_STREAM_PREMATURE_CLOSE');
    await rejection(readAll(createReadStream(`${path}.missing`)), 'ENOENT');
  });

  it('readBlocks stops while it waits for room or for the file, and shows no old bytes', async () => {
    const allocator = cached({ maxBytes: 64 });
    const file = await open(fileOf('one'));
    cleanups.push(() => file.close());
    const everything = allocator.allocate(64).sweep(0xdd);
    const waiting = frames(readBlocks(file, { allocator, blockBytes: 64 }), lines());
    const step = waiting.next();
    await waiting.return();
    everything.release();
    const { value: block } = await readBlocks(file, { allocator, blockBytes: 5 }).next();
    expect([(await step).done, block.clear().getHexDump()]).to.deep.equal([true, '6F 6E 65 00 00']);
    block.release();
    const reading = readBlocks(file, { allocator, blockBytes: 64 });
    const [late, returned] = [reading.next(), reading.return()];
    // The system may still be writing to it.
    expect(allocator.stats().liveBuffers).to.equal(1);
    expect([(await late).done, (await returned).done]).to.deep.equal([true, true]);
  });

  it('leaves a half-closed socket open for a reply', async () => {
    const [client, server] = await socketPair();
    client.end('ping');
    expect(own(await readAll(server)).getText()).to.equal('ping');
    server.end('pong');
    expect(own(await readAll(client)).getText()).to.equal('pong');
  });

  it('takes an HTTP/2 response for whole if the server stops the upload only after it', async () => {
    for (const startsFirst of [true, false]) {
      const { client, near } = await http2Exchange('stream');
      const iterator = frames(client, lines());
      near[0].respond();
      if (startsFirst) own((await (near[0].write('first\n') && iterator.next())).value);
      near[0].end('no more', () => near[0].close());
      await once(client, 'aborted');
      expect(own(await readAll(iterator)).getText()).to.equal('no more');
    }
  });

  it('fails for an HTTP/2 stream that was reset before the call', async () => {
    for (const event of ['stream', 'request']) {
      const { near, cancel } = await http2Exchange(event);
      cancel();
      await new Promise((resolve) => near[0].on('close', resolve));
      await rejection(readAll(near[0]));
    }
  });

  it("the process's own standard input gives all of it, or lets the process end when aborted", async () => {
    const program = `require('slabpool').readAll(process.stdin, { signal: AbortSignal.timeout(+process.argv[1]) })
      .then((body) => body.getText(), (error) => error.code).then(console.log)`;
    for (const [timeout, finish, expected] of [
      [60_000, 'end', 'input'],
      [1, 'write', 'ABORT_ERR'],
    ]) {
      const child = spawn(process.execPath, ['-e', program, timeout], { cwd: ROOT });
      cleanups.push(() => child.kill());
      quiet(child.stdin)[finish]('input');
      expect(own(await readAll(child.stdout)).getText()).to.equal(`${expected}\n`);
    }
  });

  it('stops the source at an abort between two frames, and tells the next call', async () => {
    const source = new PassThrough().end('a\nb\n');
    const aborter = new AbortController();
    const iterator = frames(source, lines(), { signal: aborter.signal });
    own((await iterator.next()).value);
    aborter.abort();
    expect(source.destroyed).to.equal(true);
    await rejection(iterator.next(), 'ABORT_ERR');
  });

  it('with a signal that is already aborted reads nothing, and stops the source', async () => {
    const source = new PassThrough().end(Buffer.alloc(4));
    await rejection(frames(source, lengthField(), { signal: AbortSignal.abort() }).next(), 'ABORT_ERR');
    expect([source.destroyed, source.readableLength]).to.deep.equal([true, 4]);
  });

  it('settles at once though a generator is stuck, and releases a piece that comes late', async () => {
    const allocator = cached();
    const [client, server] = await socketPair();
    const aborter = new AbortController();
    async function* stuck() {
      await new Promise(() => {});
    }
    const inner = frames(server, lines(), { allocator });
    // As if its answer had been on the way already.
    inner.return = async () => ({ done: true });
    const outcomes = [stuck(), inner].map((source) => readAll(source, { signal: aborter.signal }));
    aborter.abort();
    await Promise.all(outcomes.map((outcome) => rejection(outcome, 'ABORT_ERR')));
    client.end('late\n');
    expect([(await inner.next()).done, allocator.stats().allocations]).to.deep.equal([true, 1]);
  });
});
