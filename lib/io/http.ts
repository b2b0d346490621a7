/** What Node's HTTP messages do not tell through the stream interface. */
import type { IncomingMessage, OutgoingMessage } from 'node:http';
import type { Http2Stream } from 'node:http2';
import { createRequire } from 'node:module';
import type { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { isUnpatched } from '../runtime/patches.js';

let loaded: typeof import('node:http') | undefined;

/** An `import` would make every thread load it, and on newer Nodes all of undici too. */
function http(): typeof import('node:http') {
  // Node 21, and 22 before 22.3, have no getBuiltinModule.
  loaded ??= (process.getBuiltinModule ?? createRequire(process.execPath))('node:http');
  return loaded as typeof import('node:http');
}

export function isIncomingMessage(stream: object): stream is IncomingMessage {
  return 'httpVersion' in stream && stream instanceof http().IncomingMessage;
}

/** Whether a stream is the body of a request to a server, of any version of HTTP. */
export function isRequest(stream: Readable): boolean {
  return isIncomingMessage(stream) ? Boolean(stream.method) : 'respond' in (http2StreamOf(stream) ?? {});
}

/** Whether Node's parser feeds the stream. A mock pushes buffers of its own. */
export function isParsedRequest(stream: Readable): boolean {
  if (!isIncomingMessage(stream) || !stream.method) return false;
  const { parser } = (stream.socket ?? {}) as { parser?: { incoming?: unknown } };
  return parser?.incoming === stream;
}

/** Whether Node has thrown away a request's body, as it does once the response has ended. */
export function wasDumped(stream: Readable): boolean {
  if (!isIncomingMessage(stream) || !(stream as { _dumped?: boolean })._dumped) return false;
  return Number(stream.headers['content-length']) > 0 || 'transfer-encoding' in stream.headers;
}

/** Whether `listener` alone sees the pieces of a flowing stream. Monitoring tools replace its methods to see bodies. */
export function isOnlyWatcher(stream: Readable, listener: unknown): boolean {
  const listeners = stream.rawListeners('data');
  return (
    listeners.length === 1 &&
    listeners[0] === listener &&
    isUnpatched(stream.push, 'readableAddChunk') &&
    isUnpatched(stream.emit, 'kErrorMonitor') &&
    isUnpatched(stream.read, 'howMuchToRead')
  );
}

export function isOutgoingMessage(stream: object): stream is OutgoingMessage {
  return 'setHeader' in stream && stream instanceof http().OutgoingMessage;
}

/** Middleware such as compression replaces `write`. */
export function hasNodesWrite(message: OutgoingMessage): boolean {
  return isUnpatched(message.write, 'write_(this, chunk');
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
