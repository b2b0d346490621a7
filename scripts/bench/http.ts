/** An upload that goes to a worker and comes back. What counts is the server's CPU time, not the client's. */
import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { Agent, request } from 'node:http';
import { median, type Row, speedUp } from './harness.js';
import type { Way } from './http-server.js';

const MIB = 2 ** 20;
const CONNECTIONS = 4;
const ROUNDS = 7;
/** Until then, compiling is a large part of either server's time. */
const WARM_UP_REQUESTS = 8000;
const SIZES = [
  { label: '64 KiB', bytes: MIB / 16, requests: 1500, atLeast: 1 },
  { label: '1 MiB', bytes: MIB, requests: 200, atLeast: 1.1 },
  { label: '8 MiB', bytes: 8 * MIB, requests: 32, atLeast: 2 },
];

/** What one request cost the server. */
interface Cost {
  nanoseconds: number;
  pageFaults: number;
}

class Server {
  private readonly agent = new Agent({ keepAlive: true });

  private constructor(
    private readonly child: ChildProcess,
    private readonly port: number,
  ) {}

  static async start(way: Way): Promise<Server> {
    const child = fork(new URL('./http-server.js', import.meta.url), [way]);
    return new Server(child, (await once(child, 'message'))[0]);
  }

  async usage(): Promise<NodeJS.ResourceUsage> {
    this.child.send('usage');
    return (await once(this.child, 'message'))[0];
  }

  async costOf(body: Buffer, requests: number): Promise<Cost> {
    const before = await this.usage();
    let left = requests;
    const uploadInTurn = async (): Promise<void> => {
      while (left-- > 0) await this.upload(body);
    };
    await Promise.all(Array.from({ length: CONNECTIONS }, uploadInTurn));
    const after = await this.usage();
    const each = (field: keyof NodeJS.ResourceUsage): number => (after[field] - before[field]) / requests;
    return {
      nanoseconds: 1000 * (each('userCPUTime') + each('systemCPUTime')),
      pageFaults: each('minorPageFault'),
    };
  }

  async stop(): Promise<void> {
    this.agent.destroy();
    if (this.child.kill()) await once(this.child, 'exit');
  }

  private async upload(body: Buffer): Promise<void> {
    const sent = request({ host: '127.0.0.1', port: this.port, method: 'POST', agent: this.agent }).end(body);
    const [response] = await once(sent, 'response');
    let length = 0;
    let first: number | undefined;
    response.on('data', (chunk: Buffer) => {
      first ??= chunk[0];
      length += chunk.length;
    });
    await once(response, 'end');
    if (length !== body.length || first !== 1) throw new Error('the reply is not what the worker made');
  }
}

export async function* http(): AsyncGenerator<Row> {
  for (const { label, bytes, requests, atLeast } of SIZES) {
    // Fresh for each size, so that none inherits another's heap.
    const servers = await Promise.all([Server.start('pooled'), Server.start('transferred')]);
    try {
      for (const server of servers) await server.costOf(Buffer.alloc(MIB / 16, 7), WARM_UP_REQUESTS);
      const body = Buffer.alloc(bytes, 7);
      const costs = servers.map((): Cost[] => []);
      for (let round = 0; round <= ROUNDS; round++) {
        for (const [index, server] of servers.entries())
          costs[index].push(await server.costOf(body, requests));
      }
      // The first round touches memory for the first time.
      const medians = (field: keyof Cost): number[] =>
        costs.map((rounds) => median(rounds.slice(1).map((cost) => cost[field])));
      const against = 'concat and transfer';
      const speed = speedUp(
        `an HTTP upload to a worker and back, ${label}`,
        against,
        medians('nanoseconds'),
        atLeast,
      );
      const faults = medians('pageFaults').map(Math.round).join(' against ');
      yield { ...speed, detail: `server CPU ${speed.detail}; page faults ${faults}` };
    } finally {
      await Promise.all(servers.map((server) => server.stop()));
    }
  }
}
