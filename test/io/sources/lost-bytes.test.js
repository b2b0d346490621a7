import { once } from 'node:events';
import { PassThrough } from 'node:stream';
import { text } from 'node:stream/consumers';
import { frames, lines, readAll } from 'slabpool';
import { own } from '../../support/allocators.js';
import { expect, rejection } from '../../support/expect.js';
import { http2Exchange, httpExchange } from '../../support/peers.js';
import { inProcess } from '../../support/threads.js';

describe('a request whose body has been consumed', () => {
  for (const [kind, exchange] of Object.entries({
    'HTTP/1': () => httpExchange(),
    'HTTP/2': () => http2Exchange('stream').then(({ client, near }) => ({ client, request: near[0] })),
    'HTTP/2 compatibility': () =>
      http2Exchange('request').then(({ client, near }) => ({ client, request: near[0] })),
  })) {
    async function consumed(body) {
      const { client, request } = await exchange();
      client.end(body);
      await once(request.resume(), 'end');
      return request;
    }

    it(`is an error that names the cause, over ${kind}`, async () => {
      for (const read of [readAll, (request) => frames(request, lines()).next()]) {
        const { message } = await rejection(read(await consumed('{"order":7}')), 'ERR_STREAM_CLOSED');
        expect(message).to.match(/already been consumed.*body parser/);
      }
    });

    it(`is empty if it had no body, over ${kind}`, async () => {
      expect(own(await readAll(await consumed())).remaining).to.equal(0);
    });
  }

  it('is an error if Node threw it away when the response ended', async () => {
    const { client, request, response } = await httpExchange(undefined, { connection: 'keep-alive' });
    await once(response.end(), 'finish');
    client.end('too late');
    await rejection(readAll(request), 'ERR_STREAM_CLOSED');
  });

  it('is not one that frames left open with nothing more in it', async () => {
    const { client, request } = await httpExchange();
    client.end('head\n');
    for await (const line of frames(request, lines(), { keepOpen: true })) {
      line.release();
      break;
    }
    expect(own(await readAll(request)).remaining).to.equal(0);
  });

  it('is not one that still has bytes to give', async () => {
    const stream = new PassThrough().end('headrest');
    stream.read(4);
    expect(await text(own(await readAll(stream)).asReadable())).to.equal('rest');
  });
});

describe('a stream that cannot give its own bytes', () => {
  const codesOf = async (data) => {
    const { stderr } = await inProcess(async ({ readAll, load, data: { how, hex, encoding } }) => {
      const { PassThrough, Readable } = await load('node:stream');
      const node = new PassThrough({ encoding }).end(Buffer.from(hex, 'hex'));
      const stream = how === 'web' ? Readable.toWeb(node) : node;
      if (how !== undefined) for await (const _ of stream);
      (await readAll(stream)).release();
      return {};
    }, data);
    return stderr.match(/SLABPOOL_\w+/g) ?? [];
  };

  for (const how of ['node', 'web']) {
    it(`warns if it is a ${how} stream that was consumed`, async () => {
      expect(await codesOf({ how, hex: '61' })).to.deep.equal(['SLABPOOL_CONSUMED_STREAM']);
    });
  }

  for (const [encoding, hex, isChanged] of [
    ['utf8', 'c3a9', false],
    ['utf8', 'e9', true],
    ['binary', '61', false],
    ['binary', 'e9', true],
    ['ascii', 'e9', true],
    ['base64', '61', true],
    ['utf16le', '6100', true],
  ]) {
    it(`${isChanged ? 'warns' : 'is not one'} if it decodes ${hex} as ${encoding}`, async () => {
      expect(await codesOf({ hex, encoding })).to.deep.equal(isChanged ? ['SLABPOOL_DECODED_STREAM'] : []);
    });
  }
});
