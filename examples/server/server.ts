/** A TCP server: length-prefixed requests go to piscina workers, and their replies go back in order. */
import { once } from 'node:events';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import { Piscina } from 'piscina';
import { type Allocator, CachedAllocator, frames, type IoBuffer, lengthField, send } from 'slabpool';
import { run } from 'slabpool/piscina';

// These three bound the memory: a connection has at most PIPELINE requests and their replies.
export const MAX_FRAME_BYTES = 256 * 1024;
export const PIPELINE = 4;
const MAX_CONNECTIONS = 64;

export interface Server {
  port: number;
  allocator: Allocator;
  close(): Promise<void>;
}

export async function startServer(port: number, onError: (error: Error) => void): Promise<Server> {
  const allocator = new CachedAllocator({ name: 'server', maxBytes: 256 * 2 ** 20 });
  const workers = new Piscina({
    filename: new URL('./worker.cjs', import.meta.url).href,
    name: 'reverse',
    idleTimeout: 10_000,
  });
  const decoder = lengthField({ maxFrameBytes: MAX_FRAME_BYTES });
  const connections = new Map<Socket, Promise<void>>();

  async function replyInTurn(
    socket: Socket,
    turn: Promise<unknown> | undefined,
    result: Promise<IoBuffer>,
  ): Promise<void> {
    using reply = await result;
    await turn;
    await send(socket, reply);
  }

  async function serve(socket: Socket): Promise<void> {
    const replies: Promise<unknown>[] = [];
    try {
      for await (using request of frames(socket, decoder, { allocator })) {
        replies.push(
          replyInTurn(socket, replies.at(-1), run(workers, request)).catch((error) => socket.destroy(error)),
        );
        // A client that does not read stalls its replies, and so stops being read itself.
        if (replies.length === PIPELINE) await replies.shift();
      }
    } catch (error) {
      onError(error as Error);
    }
    await Promise.all(replies);
    socket.end();
  }

  const server = createServer({ allowHalfOpen: true, noDelay: true }, (socket) => {
    // An error on the socket also ends the loop over its frames, which reports it.
    socket.on('error', () => {});
    socket.on('close', () => connections.get(socket)?.then(() => connections.delete(socket)));
    connections.set(socket, serve(socket));
  });
  server.maxConnections = MAX_CONNECTIONS;
  await once(server.listen(port, '127.0.0.1'), 'listening');

  async function close(): Promise<void> {
    server.close();
    for (const socket of connections.keys()) socket.destroy();
    await Promise.all(connections.values());
    await workers.destroy();
  }

  return { port: (server.address() as AddressInfo).port, allocator, close };
}
