import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { cleanups } from './allocators.js';

/** A loopback server, and a promise of the first socket that it accepts. */
export async function listen() {
  const server = createServer({ allowHalfOpen: true }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const accepted = once(server, 'connection').then(([socket]) => {
    cleanups.push(() => socket.destroy());
    return socket;
  });
  cleanups.push(() => server.close());
  return { target: { host: '127.0.0.1', port: server.address().port }, accepted };
}

export async function socketPair() {
  const { target, accepted } = await listen();
  const client = connect(target);
  cleanups.push(() => client.destroy());
  return await Promise.all([once(client, 'connect').then(() => client), accepted]);
}

/** Await this before a reset: Node under Wine sees a normal end unless its next read has begun. */
export async function untilReading() {
  if (process.platform === 'win32') await new Promise(setImmediate);
}
