/** Both ends of real connections, all on loopback and all closed when the test ends. */
import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import { connect } from 'node:net';
import tls from 'node:tls';
import compression from 'compression';
import express from 'express';
import fastify from 'fastify';
import { WebSocket, WebSocketServer } from 'ws';
import { cleanups } from './allocators.js';

const HOST = '127.0.0.1';

/** Tests cut these on purpose. */
export function quiet(stream) {
  cleanups.push(() => stream.destroy());
  return stream.on('error', () => {});
}

export async function portOf(server) {
  server.on('connection', quiet);
  cleanups.push(() => void server.close());
  await once(server.listen(0, HOST), 'listening');
  return server.address().port;
}

export async function socketTo(server, options) {
  return quiet(connect({ host: HOST, port: await portOf(server), ...options }));
}

/** With a key made on the spot, which needs no certificate. */
export async function tlsPair() {
  const psk = randomBytes(32);
  const ciphers = 'TLS_AES_128_GCM_SHA256';
  const server = tls.createServer({ ciphers, pskCallback: () => psk, allowHalfOpen: true });
  const socket = await socketTo(server, { allowHalfOpen: true });
  const far = tls.connect({
    socket,
    ciphers,
    pskCallback: () => ({ psk, identity: 'test' }),
    checkServerIdentity() {},
  });
  const [[near]] = await Promise.all([once(server, 'secureConnection'), once(far, 'secureConnect')]);
  return { near: quiet(near), far: quiet(far), reset: () => socket.resetAndDestroy() };
}

/** Each makes a server that gives its requests to `handle`, by way of the framework. */
export const HTTP_SERVERS = {
  plain: (handle) => http.createServer(handle),
  express: (handle) =>
    http.createServer(express().use((request, response) => void handle(request, response))),
  compression: (handle) =>
    http.createServer(
      express()
        .use(compression({ filter: () => true, level: 0 }))
        .use((request, response) => void handle(request, response)),
    ),
  async fastify(handle) {
    const app = fastify().addContentTypeParser('*', (_request, _payload, done) => done(null));
    await app.post('/', (request, reply) => void handle(request.raw, reply.hijack().raw)).ready();
    return app.server;
  },
};

/** A POST whose body has not begun. */
export async function httpExchange(makeServer = HTTP_SERVERS.plain, headers = {}) {
  let handle;
  const arrived = new Promise((resolve) => (handle = (...pair) => resolve(pair)));
  const port = await portOf(await makeServer(handle));
  const client = http.request({
    host: HOST,
    port,
    method: 'POST',
    agent: false,
    headers: { 'content-type': 'application/octet-stream', ...headers },
  });
  const answered = new Promise((resolve) => client.on('response', (answer) => resolve(quiet(answer))));
  quiet(client).flushHeaders();
  const [request, response] = await arrived;
  return { client, answered, request, response, reset: () => client.socket.resetAndDestroy() };
}

/** Two requests on one connection. The second's response is queued behind the first's. */
export async function pipelined(secondHead) {
  const pairs = [];
  const server = http.createServer((...pair) => pairs.push(pair) === 2 && server.emit('both'));
  const client = await socketTo(server);
  client.write(`GET / HTTP/1.1\r\nHost: a\r\n\r\n${secondHead}\r\nHost: a\r\n\r\n`);
  await once(server, 'both');
  const [[, first], [request, response]] = pairs;
  return { client, first, request, response, reset: () => client.resetAndDestroy() };
}

/** `near` is the arguments of the server's `stream` or `request` event. */
export async function http2Exchange(event) {
  const server = http2.createServer();
  const socket = await socketTo(server);
  const session = quiet(http2.connect(`http://${HOST}`, { createConnection: () => socket }));
  const aborter = new AbortController();
  const client = quiet(session.request({ ':method': 'POST' }, { signal: aborter.signal }));
  const near = await once(server, event);
  quiet(near[0].stream ?? near[0]);
  return { client, near, cancel: () => aborter.abort(), reset: () => socket.resetAndDestroy() };
}

export async function webSocketPair() {
  const server = http.createServer();
  const sockets = new WebSocketServer({ server });
  const far = new WebSocket(`ws://${HOST}:${await portOf(server)}`).on('error', () => {});
  cleanups.push(() => far.terminate());
  const [[near], [{ socket }]] = await Promise.all([once(sockets, 'connection'), once(far, 'upgrade')]);
  return { near: near.on('error', () => {}), far, reset: () => socket.resetAndDestroy() };
}

/** A process that copies its standard input to its standard output. */
export function echoProcess() {
  const child = spawn(process.execPath, ['-e', 'process.stdin.pipe(process.stdout)'], {
    stdio: ['pipe', 'pipe', 'ignore'],
  });
  const exited = once(child, 'exit');
  cleanups.push(() => child.kill() && exited);
  quiet(child.stdin);
  quiet(child.stdout);
  return child;
}
