import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { REPLY_BYTES } from '../../examples/api/settings.js';

/** Room for the replies that the example's cache holds, at the 5 KiB that Redis gives each, and for the rest. */
const MAX_MEMORY = 1.25 * REPLY_BYTES;

/** Starts redis-server on loopback, with no saving. Gives nothing where it is not installed. */
export async function startRedis(): Promise<({ port: number; pid: number } & AsyncDisposable) | undefined> {
  const port = await freePort();
  const settings = {
    bind: '127.0.0.1',
    port,
    save: '',
    maxmemory: MAX_MEMORY,
    'maxmemory-policy': 'allkeys-lfu',
  };
  const args = Object.entries(settings).flatMap(([name, value]) => [`--${name}`, `${value}`]);
  const child = spawn('redis-server', args, { stdio: ['ignore', 'pipe', 'inherit'] }).on('error', () => {});
  if (child.pid === undefined) return undefined;
  process.once('exit', () => child.kill());
  const exited = once(child, 'exit');
  let log = '';
  await new Promise<void>((resolve, reject) => {
    child.stdout.on('data', (text) => {
      log += text;
      if (log.includes('Ready to accept')) resolve();
    });
    void exited.then(() => reject(new Error(`redis-server stopped: ${log}`)));
  });
  return { port, pid: child.pid, [Symbol.asyncDispose]: async () => void (child.kill() && (await exited)) };
}

async function freePort(): Promise<number> {
  const server = createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}
