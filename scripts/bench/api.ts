/** The API example against the same server on an lru-cache in each thread, and on `cluster` and Redis. */
import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { Agent, get } from 'node:http';
import { seeded, zipf } from '../random.js';
import { CLIENTS, type Started, type Way } from './api-ways.js';
import { cost, median, type Row } from './harness.js';
import { startRedis } from './redis.js';

const PATHS = 100_000;
const SKEW = 0.99;
const CONNECTIONS = 64;
/** Enough to fill the cache of replies, and to compile each thread's code. */
const WARM_UP_REQUESTS = 80_000;
const REQUESTS = 15_000;
const ROUNDS = 5;
const NANOSECONDS_PER_TICK = 1e7;

class Server {
  private readonly agent = new Agent({ keepAlive: true, scheduling: 'fifo' });
  private readonly random = seeded(1);
  private readonly nextPath = zipf(this.random, PATHS, SKEW);

  private constructor(
    private readonly child: ChildProcess,
    private readonly started: Started,
  ) {}

  static async start(way: Way, redis?: { port: number; pid: number }): Promise<Server> {
    const child = fork(new URL('./api-server.js', import.meta.url), [way, `${redis?.port}`]);
    const [started] = (await once(child, 'message')) as Started[];
    if (redis !== undefined) started.pids.push(redis.pid);
    return new Server(child, started);
  }

  /** Processor time for each request, in nanoseconds. */
  async costOf(requests: number): Promise<number> {
    const before = this.ticks();
    let left = requests;
    const askInTurn = async (_: unknown, connection: number): Promise<void> => {
      while (left-- > 0) await this.ask(this.started.ports[connection % this.started.ports.length]);
    };
    await Promise.all(Array.from({ length: CONNECTIONS }, askInTurn));
    return ((this.ticks() - before) * NANOSECONDS_PER_TICK) / requests;
  }

  /** The proportional set size, in MiB. */
  size(): number {
    return this.sumOf('smaps_rollup', (text) => Number(/^Pss: +(\d+)/m.exec(text)?.[1]) / 1024);
  }

  async stop(): Promise<void> {
    this.agent.destroy();
    if (this.child.kill()) await once(this.child, 'exit');
  }

  private ticks(): number {
    return this.sumOf('stat', (text) => {
      const [user, system] = text.slice(text.lastIndexOf(')')).split(' ').slice(12).map(Number);
      return user + system;
    });
  }

  private sumOf(file: string, read: (text: string) => number): number {
    return this.started.pids.reduce(
      (sum, pid) => sum + read(readFileSync(`/proc/${pid}/${file}`, 'utf8')),
      0,
    );
  }

  private async ask(port: number): Promise<void> {
    const client = CLIENTS[Math.floor(this.random() * CLIENTS.length)];
    const headers = { 'x-client': client, authorization: client };
    const path = `/items/${this.nextPath()}`;
    const [response] = await once(
      get({ host: '127.0.0.1', port, path, headers, agent: this.agent }),
      'response',
    );
    if (response.statusCode !== 200) throw new Error(`the server answered ${response.statusCode}`);
    await once(response.resume(), 'end');
  }
}

export async function* api(): AsyncGenerator<Row> {
  if (process.platform !== 'linux') return console.log('left out: these rows read /proc, which needs Linux');
  await using redis = await startRedis();
  if (redis === undefined)
    console.log('left out: the rows against Redis, since redis-server is not installed');
  const servers = [await Server.start('shared'), await Server.start('lru-cache')];
  try {
    if (redis !== undefined) servers.push(await Server.start('redis', redis));
    for (const server of servers) await server.costOf(WARM_UP_REQUESTS);
    const costs = servers.map((): number[] => []);
    for (let round = 0; round < ROUNDS; round++)
      for (const [index, server] of servers.entries()) costs[index].push(await server.costOf(REQUESTS));
    const [times, sizes] = [costs.map(median), servers.map((server) => server.size())];
    const others = [
      { against: 'an lru-cache in each thread', time: 1.25, size: undefined },
      { against: 'cluster and Redis', time: 0.6, size: 0.33 },
    ];
    for (const [index, { against, time, size }] of others.slice(0, servers.length - 1).entries()) {
      yield cost("the API example's processor time", against, [times[0], times[index + 1]], time);
      const both = [sizes[0], sizes[index + 1]];
      const detail = `${both.map(Math.round).join(' MiB against ')} MiB`;
      yield { ...cost("the API example's memory", against, both, size), detail };
    }
  } finally {
    await Promise.all(servers.map((server) => server.stop()));
  }
}
