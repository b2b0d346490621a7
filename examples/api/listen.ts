import { once } from 'node:events';
import type { Server } from 'node:http';
import type { AddressInfo } from 'node:net';

/** Shares `port` with the other threads. Before Node 22.12, and on macOS and Windows, it takes a port of its own. */
export async function listen(server: Server, port: number): Promise<number> {
  const own = { host: '127.0.0.1', port: 0 };
  const shared = { ...own, port, reusePort: true };
  await once(server.listen(shared), 'listening').catch(() => once(server.listen(own), 'listening'));
  return (server.address() as AddressInfo).port;
}
