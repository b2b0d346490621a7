import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { frames, lines, send } from 'slabpool';
import { cached, cleanups, MIB, own } from '../support/allocators.js';
import { expect, rejection } from '../support/expect.js';

async function exchange(body) {
  const server = createServer().listen(0, '127.0.0.1');
  cleanups.push(() => server.close().closeAllConnections());
  await once(server, 'listening');
  const client = request({
    host: '127.0.0.1',
    port: server.address().port,
    method: 'POST',
    agent: false,
  }).end(body);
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
    client.on('error', () => {}).destroy();
    expect((await sent).code).to.match(/ERR_STREAM_CLOSED|EPIPE|ECONNRESET|ECANCELED/);
  });
});
