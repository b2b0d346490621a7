/** npm run example:api: clients ask for more than their limit, while one of the server's threads is killed. */
import { deepEqual, equal, ok } from 'node:assert/strict';
import { once } from 'node:events';
import { Agent, get } from 'node:http';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { assertNoLeaks } from 'slabpool/testing';
import { render } from './render.js';
import { ApiServer } from './server.js';
import { THREADS } from './settings.js';

const CLIENTS = ['ada', 'bob', 'cyd'];
const LIMIT = 1000;
const CONNECTIONS_EACH = 8;
const PATHS = 500;

const server = await ApiServer.start(LIMIT);
const agent = new Agent({ keepAlive: true });
let asked = 0;

/** Gives nothing if the kill cut the request off. */
async function ask(client: string): Promise<{ status: number; left: number } | undefined> {
  const ports = [...server.ports.values()];
  const [port, path] = [ports[asked % ports.length], `/items/${Math.floor(asked++ / THREADS) % PATHS}`];
  const headers = { 'x-client': client, authorization: client };
  try {
    const [response] = await once(get({ host: '127.0.0.1', port, path, headers, agent }), 'response');
    const body = await text(response);
    if (response.statusCode === 200) equal(body, await render(path));
    return { status: response.statusCode, left: Number(response.headers['ratelimit-remaining']) };
  } catch (error) {
    if (!/^E(CONNRESET|CONNREFUSED|PIPE)$/.test((error as NodeJS.ErrnoException).code ?? '')) throw error;
    return undefined;
  }
}

let replaced: Promise<void> | undefined;

async function useUpLimit(client: string): Promise<string> {
  const admitted: number[] = [];
  let cutOff = 0;
  const askUntilRefused = async (): Promise<void> => {
    for (let answer = await ask(client); answer?.status !== 429; answer = await ask(client)) {
      if (answer === undefined) cutOff++;
      else admitted.push(answer.left);
      ok(answer === undefined || answer.status === 200, `${client} got status ${answer?.status}`);
      ok(admitted.length <= LIMIT && cutOff < LIMIT, `${client} was never refused`);
      if (admitted.length >= LIMIT / 4) replaced ??= server.replaceThread();
    }
  };
  server.logIn(client);
  await Promise.all(Array.from({ length: CONNECTIONS_EACH }, askUntilRefused));
  // A request that was cut off may have been counted, but no two may have had the same count.
  equal(new Set(admitted).size, admitted.length, `two requests of ${client} had one count`);
  ok(admitted.length + cutOff >= LIMIT, `${client} was refused early`);
  return `${client}: ${admitted.length} of ${LIMIT} requests answered, and ${cutOff} cut off by the kill`;
}

console.log(
  `${THREADS} threads on ${new Set(server.ports.values()).size === 1 ? 'one port' : 'a port each'}`,
);
console.log((await Promise.all(CLIENTS.map(useUpLimit))).join('\n'));
await replaced;
console.log('the limit was exact, though a thread was killed and replaced');

server.logIn('dee');
const before = await ask('dee');
server.logOut('dee');
deepEqual([before?.status, (await ask('dee'))?.status], [200, 401]);

const { hits, misses, entries } = server.replies.stats();
console.log(`${hits} replies came from the cache, and ${misses} waited for one of ${entries} renders`);

// The threads are still running, so this shows a reply that one forgot to release. The last may be a moment in going.
const isHeld = (): boolean => server.replies.allocator.leaks().some(({ cached }) => !cached);
for (let tries = 0; isHeld(); tries++, await sleep(10)) ok(tries < 10_000, 'a thread still holds a reply');
agent.destroy();
await server.close();
for (const { allocator } of [server.state, server.replies]) assertNoLeaks(allocator);
console.log('nothing leaked');
