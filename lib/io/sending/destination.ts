import { errorMonitor } from 'node:events';
import { WriteStream } from 'node:fs';
import type { Http2Stream } from 'node:http2';
import { Socket } from 'node:net';
import type { Writable } from 'node:stream';
import { failure } from '../../errors.js';
import { isUnpatched } from '../../runtime/patches.js';
import { connectionOf, hasNodesWrite, http2StreamOf, isOutgoingMessage, wasReset } from '../http.js';
import { type Listeners, listenersOf } from './shared-listeners.js';

const NO_BYTES = Buffer.alloc(0);

/** A writable stream and what lies under it, as one call of `send` sees them. */
export class Destination {
  /** The socket that carries the bytes, if there is one: the stream itself, or an HTTP/1 message's. */
  private readonly socket: Writable | undefined;
  private readonly http2: Http2Stream | undefined;
  /** The stream that may read the pool's memory directly, if it is sure to be done with each at its callback, and all at `close`. */
  readonly direct: Writable | undefined;
  /** Whether a stream that closes before it calls back can only have been cut off. */
  private closesAfterCallback = true;

  constructor(readonly writable: Writable) {
    if (isOutgoingMessage(writable)) {
      this.socket = connectionOf(writable);
      this.direct = hasNodesWrite(writable) && letsGo(this.socket) ? this.socket : undefined;
    } else {
      this.socket = writable instanceof Socket ? writable : undefined;
      this.http2 = http2StreamOf(writable);
      this.direct = letsGo(writable) ? writable : undefined;
    }
  }

  /** A `write` that was replaced, or that declares no callback, may never call one. */
  get callsBack(): boolean {
    const { writable } = this;
    return this.direct !== undefined || (writable.write.length >= 3 && !Object.hasOwn(writable, 'write'));
  }

  /**
   * Whether `close` or a callback is sure to follow `destroy()`. Neither does for a stalled
   * `Writable.fromWeb`, a pipelined response, or some HTTP/2 streams that are reset.
   */
  get announcesClose(): boolean {
    return this.direct !== undefined && (this.writable as { socket?: unknown }).socket !== null;
  }

  /** A closed destination may take a write and never answer it. */
  get isClosed(): boolean {
    return this.isGone || Boolean(this.writable.writableEnded || this.writable.errored);
  }

  get isGone(): boolean {
    const { writable, socket, http2 } = this;
    return Boolean(writable.destroyed || socket?.destroyed || http2?.destroyed || http2?.closed);
  }

  /** Sockets, HTTP/2 streams and whatever wraps them report success for what they dropped. */
  get isCut(): boolean {
    const { socket, http2 } = this;
    if (socket !== undefined) return socket.destroyed;
    return (http2 !== undefined && wasReset(http2)) || (this.closesAfterCallback && this.isGone);
  }

  /** Call after the last piece has been written. */
  afterWrite(): void {
    const { writable, http2 } = this;
    if (http2 === writable) {
      // The last write before end() is called back after the stream closes, just as one is that was
      // dropped. An empty write takes that place, unless ours is queued and would be merged with it.
      this.closesAfterCallback = (writable as { writableBuffer?: unknown[] }).writableBuffer?.length === 0;
      if (this.closesAfterCallback) http2.write(NO_BYTES);
    } else if (http2 === undefined && this.callsBack && writable.writableLength === 0) {
      // It has taken everything already, and the callback is on its way.
      this.closesAfterCallback = false;
    }
  }

  /** What a `close` before the callback means. Only an HTTP/2 stream can have sent everything. */
  errorAtClose(): Error | undefined {
    return this.http2 === undefined || this.isCut ? this.closedError() : undefined;
  }

  closedError(): Error {
    const cause = this.writable.errored ?? this.socket?.errored;
    const message = 'the destination was ended or destroyed before it took the bytes. Stop sending to it.';
    return failure('ERR_STREAM_CLOSED', message, cause ? { cause } : undefined);
  }

  /** The listeners to call when no callback can be expected any more. */
  closeListeners(): Listeners[] {
    // A message can close while its socket still writes, and a pipelined one never closes at all.
    if (this.direct !== undefined) return [listenersOf(this.direct, 'close')];
    const lists = [listenersOf(this.writable, 'close')];
    if (this.socket !== undefined) lists.push(listenersOf(this.socket, 'close'));
    if (this.http2 !== undefined) lists.push(listenersOf(this.http2, 'aborted'));
    if (!this.callsBack) lists.push(listenersOf(this.writable, errorMonitor));
    return lists;
  }
}

/**
 * Whether a stream is done with a piece at its callback, as only Node's own sockets and files are sure to be.
 * Most transforms pass the same piece on. Standard output
 * has a `_destroy` that closes nothing, so the system reads on after `close`; so does the connection
 * under an HTTP/2 stream that was reset.
 */
function letsGo(writable: Writable | undefined): boolean {
  const isSocket = writable instanceof Socket;
  const known = isSocket ? Socket.prototype : WriteStream.prototype;
  const inWrite = isSocket ? 'this._writeGeneric(' : 'this[kIsPerformingIO]';
  return (
    writable?._write === known._write &&
    writable._writev === known._writev &&
    writable._destroy === known._destroy &&
    isUnpatched(writable.write, '_write(this, chunk') &&
    isUnpatched(writable._write, inWrite) &&
    isUnpatched(writable._writev, inWrite)
  );
}
