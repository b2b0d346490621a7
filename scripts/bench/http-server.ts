/** The server of the HTTP benchmark, in a process of its own. It answers each message with its usage. */
import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { Piscina } from 'piscina';
import { CachedAllocator, type IoBuffer, readAll, send } from 'slabpool';
import { run } from 'slabpool/piscina';

export type Way = 'pooled' | 'transferred';
type Handler = (request: IncomingMessage, response: ServerResponse) => Promise<void>;

const way = process.argv[2] as Way;
const workers = new Piscina({
  filename: new URL('./http-worker.cjs', import.meta.url).href,
  name: way,
  minThreads: 1,
  maxThreads: 1,
});

function pooled(allocator: CachedAllocator): Handler {
  return async (request, response) => {
    using body = await readAll(request, { allocator, size: Number(request.headers['content-length']) });
    using reply = await run<IoBuffer>(workers, body);
    await send(response.writeHead(200, { 'content-length': reply.remaining }), reply);
    response.end();
  };
}

async function transferred(request: IncomingMessage, response: ServerResponse): Promise<void> {
  const chunks: Buffer[] = [];
  request.on('data', (chunk) => chunks.push(chunk));
  await once(request, 'end');
  const body = Buffer.concat(chunks);
  const reply: Uint8Array = await workers.run(body, { transferList: [body.buffer] });
  response.writeHead(200, { 'content-length': reply.length }).end(reply);
}

const server = createServer(way === 'pooled' ? pooled(new CachedAllocator()) : transferred);
// The other contestant's turn must not cost this one its connections.
server.keepAliveTimeout = 0;
await once(server.listen(0, '127.0.0.1'), 'listening');
process.on('message', () => process.send?.(process.resourceUsage()));
process.on('disconnect', () => process.exit());
process.send?.((server.address() as AddressInfo).port);
