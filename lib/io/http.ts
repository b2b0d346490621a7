/** What Node's HTTP messages do not tell through the stream interface. */
import type { IncomingMessage, OutgoingMessage } from 'node:http';
import type { Http2Stream } from 'node:http2';
import type { Socket } from 'node:net';

let loaded: typeof import('node:http') | undefined;

/** An `import` would make every thread load it, and on newer Nodes all of undici too. */
function http(): typeof import('node:http') {
  loaded ??= process.getBuiltinModule('node:http');
  return loaded;
}

export function isIncomingMessage(stream: object): stream is IncomingMessage {
  return 'httpVersion' in stream && stream instanceof http().IncomingMessage;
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
