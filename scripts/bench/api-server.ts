/** One of the API benchmark's servers. The two without slabpool run this file again for each thread or process. */
import cluster from 'node:cluster';
import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { listen } from '../../examples/api/listen.js';
import { render } from '../../examples/api/render.js';
import { LOGIN_MS, REPLY_BYTES, REPLY_MS, THREADS, WINDOW_MS } from '../../examples/api/settings.js';
import { CLIENTS, LIMIT, type Started, type Way } from './api-ways.js';

type Handler = (request: IncomingMessage, response: ServerResponse) => Promise<void>;

function reply(response: ServerResponse, body: Buffer, count: number): void {
  response.writeHead(200, { 'content-length': body.length, 'ratelimit-remaining': LIMIT - count }).end(body);
}

async function onLruCache(): Promise<Handler> {
  const { LRUCache } = await import('lru-cache');
  const counts = new LRUCache<string, { count: number }>({ max: 65_536, ttl: WINDOW_MS });
  const logins = new LRUCache<string, true>({ max: 65_536, ttl: LOGIN_MS, updateAgeOnGet: true });
  const replies = new LRUCache<string, Buffer>({
    maxSize: REPLY_BYTES,
    sizeCalculation: ({ length }) => length,
    ttl: REPLY_MS,
    ignoreFetchAbort: true,
    fetchMethod: async (url) => Buffer.from((await render(url)) ?? ''),
  });
  for (const client of CLIENTS) logins.set(`login:${client}`, true);
  return async ({ headers, url = '/' }, response) => {
    const key = `requests:${headers['x-client']}`;
    const counter = counts.get(key) ?? { count: 0 };
    if (++counter.count === 1) counts.set(key, counter);
    if (!logins.get(`login:${headers.authorization}`)) return void response.writeHead(401).end();
    reply(response, (await replies.fetch(url)) as Buffer, counter.count);
  };
}

async function onRedis(port: number): Promise<Handler> {
  const { Redis } = await import('ioredis');
  const redis = new Redis({ host: '127.0.0.1', port, enableAutoPipelining: true });
  await Promise.all(CLIENTS.map((client) => redis.set(`login:${client}`, '', 'PX', LOGIN_MS)));
  return async ({ headers, url = '/' }, response) => {
    const key = `requests:${headers['x-client']}`;
    const [count, isLoggedIn, cached] = await Promise.all([
      redis.incr(key),
      redis.pexpire(`login:${headers.authorization}`, LOGIN_MS),
      redis.getBuffer(url),
    ]);
    if (count === 1) void redis.pexpire(key, WINDOW_MS);
    if (!isLoggedIn) return void response.writeHead(401).end();
    const body = cached ?? Buffer.from((await render(url)) ?? '');
    if (cached === null) void redis.set(url, body, 'PX', REPLY_MS);
    reply(response, body, count);
  };
}

const STARTS: Record<Way, (started: Started) => Promise<void>> = {
  async shared({ ports }) {
    const { ApiServer } = await import('../../examples/api/server.js');
    const server = await ApiServer.start(LIMIT);
    for (const client of CLIENTS) server.logIn(client);
    ports.push(...server.ports.values());
    process.on('exit', () => server.close());
  },
  async 'lru-cache'({ ports }) {
    while (ports.length < THREADS)
      ports.push(
        (await once(new Worker(new URL(import.meta.url), { workerData: ports[0] ?? 0 }), 'message'))[0],
      );
  },
  async redis({ ports, pids }) {
    while (ports.length < THREADS) {
      const worker = cluster.fork();
      ports.push((await once(worker, 'listening'))[0].port);
      pids.push(worker.process.pid as number);
    }
  },
};

const [, , way, redisPort] = process.argv;
if (!isMainThread) parentPort?.postMessage(await listen(createServer(await onLruCache()), workerData));
else if (cluster.isWorker) createServer(await onRedis(Number(redisPort))).listen(0, '127.0.0.1');
else {
  const started: Started = { ports: [], pids: [process.pid] };
  await STARTS[way as Way](started);
  process.on('disconnect', () => process.exit());
  process.send?.(started);
}
