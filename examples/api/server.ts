/** Four threads that accept on one port and share two caches. */
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { SharedCache } from 'slabpool';
import { LOGIN_MS, REPLY_BYTES, THREADS } from './settings.js';

export class ApiServer {
  readonly state = new SharedCache({ name: 'state', maxBytes: 4 * 2 ** 20, maxEntries: 65_536 });
  readonly replies = new SharedCache({ name: 'replies', maxBytes: REPLY_BYTES });
  /** The port of each thread that is listening. */
  readonly ports = new Map<Worker, number>();

  private constructor(private readonly limit: number) {}

  static async start(limit: number): Promise<ApiServer> {
    const server = new ApiServer(limit);
    while (server.ports.size < THREADS) await server.addThread();
    return server;
  }

  logIn(token: string): void {
    this.state.set(`login:${token}`, '', { ttlMs: LOGIN_MS });
  }

  logOut(token: string): void {
    this.state.delete(`login:${token}`);
  }

  /** Kills a thread, wherever it is, and starts another. */
  async replaceThread(): Promise<void> {
    const [thread] = this.ports.keys();
    this.ports.delete(thread);
    await thread.terminate();
    await this.addThread();
  }

  async close(): Promise<void> {
    await Promise.all([...this.ports.keys()].map((thread) => thread.terminate()));
    this.state.destroy();
    this.replies.destroy();
  }

  private async addThread(): Promise<void> {
    const [port = 0] = this.ports.values();
    const workerData = { state: this.state.share(), replies: this.replies.share(), limit: this.limit, port };
    const thread = new Worker(new URL('./thread.js', import.meta.url), { workerData });
    this.ports.set(thread, (await once(thread, 'message'))[0]);
  }
}
