import { once } from 'node:events';
import { createServer, type IncomingMessage } from 'node:http';
import { type AddressInfo, BlockList, isIP } from 'node:net';
import { checkInteger, checkOptions, checkString } from '../../checks.js';
import { outOfRange } from '../../errors.js';
import { type Observed, sortOut, statsIfAny } from '../metrics.js';
import { prometheusText } from '../prometheus.js';
import { CONTENT_POLICY, PAGE } from './page.js';

/** Options of `serveDashboard`. */
export interface DashboardOptions {
  /** Any free port by default. */
  port?: number;
  /** `127.0.0.1` by default. There is no login, and stacks show file paths. */
  host?: string;
}

/** A running dashboard. */
export interface Dashboard {
  url: string;
  close(): Promise<void>;
}

type Answer = [status: number, type: string, body: string];

const LOOPBACK = new BlockList();
LOOPBACK.addSubnet('127.0.0.0', 8);
LOOPBACK.addAddress('::1', 'ipv6');

/** Serves a read-only page at `/`, with `/metrics` and `/snapshot.json`. None shows a buffer's contents. */
export async function serveDashboard(
  allocators: readonly Observed[],
  options?: DashboardOptions,
): Promise<Dashboard> {
  sortOut(allocators);
  const { port = 0, host = '127.0.0.1' } = checkOptions(options);
  // Node would take an empty host for every address.
  if (checkString('host', host) === '') throw outOfRange('host', 'a name or an address', host);
  const server = createServer().listen(checkInteger('port', port, 0, 65535), host);
  await once(server, 'listening');
  const bound = server.address() as AddressInfo;
  server.on('request', (request, response) => {
    const isForeign = isLoopback(bound.address) && !namesLoopback(request.headers.host, host);
    const [status, type, body] = isForeign
      ? plain(403, 'Use localhost or a loopback address as the Host.')
      : answer(request, allocators);
    response.writeHead(status, {
      allow: 'GET, HEAD',
      'cache-control': 'no-store',
      'content-security-policy': CONTENT_POLICY,
      'content-type': `${type}; charset=utf-8`,
      'x-content-type-options': 'nosniff',
    });
    response.end(body);
  });
  return {
    url: `http://${bound.family === 'IPv6' ? `[${bound.address}]` : bound.address}:${bound.port}`,
    close: () =>
      new Promise((resolve) => {
        server.close(() => resolve());
        server.closeAllConnections();
      }),
  };
}

function answer({ method, url = '/' }: IncomingMessage, allocators: readonly Observed[]): Answer {
  if (method !== 'GET' && method !== 'HEAD') return plain(405, 'The dashboard is read-only.');
  try {
    switch (url.split('?')[0].replace(/^\/+/, '')) {
      case '':
        return [200, 'text/html', PAGE];
      case 'metrics':
        return [200, 'text/plain; version=0.0.4', prometheusText(allocators)];
      case 'snapshot.json':
        return [200, 'application/json', JSON.stringify(snapshotsOf(allocators))];
      default:
        return plain(404, 'There are /, /metrics and /snapshot.json.');
    }
  } catch (error) {
    // A request must not be able to end the program that it watches.
    return plain(500, String(error));
  }
}

/** The snapshot of a pool also has its caches, if any were named. */
function snapshotsOf(observed: readonly Observed[]): object[] {
  const { allocators, caches } = sortOut(observed);
  return allocators.map((allocator) => {
    const own = caches.flatMap((cache) => {
      const stats = cache.allocator === allocator ? statsIfAny(cache) : undefined;
      return stats === undefined ? [] : { name: cache.name, ...stats };
    });
    return own.length === 0 ? allocator.snapshot() : { ...allocator.snapshot(), caches: own };
  });
}

function plain(status: number, text: string): Answer {
  return [status, 'text/plain', `${text}\n`];
}

function isLoopback(address: string): boolean {
  const family = isIP(address);
  return family !== 0 && LOOPBACK.check(address, family === 6 ? 'ipv6' : 'ipv4');
}

/** Any other name means a web page has pointed its own domain at this machine, to read the dashboard. */
function namesLoopback(header: string | undefined, boundName: string): boolean {
  const match = /^(?:\[([^\]]+)\]|([^:]+))(?::\d+)?$/.exec(header?.toLowerCase() ?? '');
  const name = match?.[1] ?? match?.[2] ?? '';
  return name === 'localhost' || name === boundName.toLowerCase() || isLoopback(name);
}
