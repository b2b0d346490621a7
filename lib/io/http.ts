/** What Node's HTTP messages do not tell through the stream interface. */
import type { IncomingMessage, OutgoingMessage } from 'node:http';
import type { Http2Stream } from 'node:http2';
import type { Socket } from 'node:net';
import { Readable } from 'node:stream';

let loaded: typeof import('node:http') | undefined;

/** An `import` would make every thread load it, and on newer Nodes all of undici too. */
function http(): typeof import('node:http') {
  loaded ??= process.getBuiltinModule('node:http');
  return loaded;
}

export function isIncomingMessage(stream: object): stream is IncomingMessage {
  return 'httpVersion' in stream && stream instanceof http().IncomingMessage;
}

/** Whether a stream is a server's request that Node's parser feeds, and nothing listens to. A mock pushes buffers of its own. */
export function isUnwatchedRequest(stream: Readable): boolean {
  if (!isIncomingMessage(stream) || !stream.method) return false;
  const { parser } = (stream.socket ?? {}) as { parser?: { incoming?: unknown } };
  return parser?.incoming === stream && stream.listenerCount('data') === 0 && hasNodesMethods(stream);
}

/** Monitoring tools replace these to see bodies. */
export function hasNodesMethods(stream: Readable): boolean {
  const { push, emit, on, read } = Readable.prototype;
  return stream.push === push && stream.emit === emit && stream.on === on && stream.read === read;
}

export function isOutgoingMessage(stream: object): stream is OutgoingMessage {
  return 'setHeader' in stream && stream instanceof http().OutgoingMessage;
}

/** Middleware such as compression replaces `write`. */
export function hasNodesWrite(message: OutgoingMessage): boolean {
  return message.write === http().OutgoingMessage.prototype.write;
}

/** The socket that a message is written to. A pipelined response has none of its own until its turn. */
export function connectionOf(message: OutgoingMessage): Socket | undefined {
  // Stopping a request's stream clears its `socket`, but not that property's older name.
  const request = message.req as (IncomingMessage & { client?: Socket }) | undefined;
  return message.socket ?? request?.socket ?? request?.client;
}

/** Has `destroy()` spare the socket under a server's request, as Node's own iterator does. */
export function keepConnection(stream: object): void {
  if (isIncomingMessage(stream) && stream.method) (stream as { socket: unknown }).socket = null;
}

/** The HTTP/2 stream itself, or the one under a request or response of the compatibility API. */
export function http2StreamOf(stream: object): Http2Stream | undefined {
  const inner = (stream as { stream?: unknown }).stream ?? stream;
  return typeof inner === 'object' && 'rstCode' in (inner as object) ? (inner as Http2Stream) : undefined;
}

/** Whether either end gave up on the stream, or its connection was lost. */
export function wasReset(stream: Http2Stream): boolean {
  return stream.aborted || Boolean(stream.rstCode);
}
