import { ReadStream } from 'node:fs';
import type { Http2Stream } from 'node:http2';
import { Socket } from 'node:net';
import { finished, type Readable } from 'node:stream';
import {
  http2StreamOf,
  isIncomingMessage,
  isOnlyWatcher,
  isParsedRequest,
  isRequest,
  keepConnection,
  wasDumped,
} from '../http.js';
import { Right } from '../pieces/rights.js';
import { consumedRequest, warnIfDecoded, warnOfConsumed } from './lost-bytes.js';
import { cutOff, END, PENDING, type Reader } from './reader.js';

/**
 *   pull   a piece at a time, as it is wanted
 *   peek   the same, and `putBack` may be called
 *   flow   each piece as it comes, for a consumer that always wants more. That spares a socket
 *          from being paused and resumed for every piece.
 */
export type ReadMode = 'pull' | 'peek' | 'flow';

/** Streams that were left open for the next reader, which may rightly find nothing left. */
const leftOpen = new WeakSet<Readable>();

/**
 * Reads one of Node's streams. Its own iterator cannot be stopped while it waits, destroys a socket
 * at the end of its input, and takes an HTTP/2 reset for that end.
 */
export class StreamReader implements Reader {
  right: Right;
  private readonly http2: Http2Stream | undefined;
  private readonly arrived: unknown[] = [];
  /** How many bytes are to come before the pieces that only this reader sees. Earlier ones may have been put back. */
  private untilFreeable = Number.POSITIVE_INFINITY;
  private isListening = false;
  private isWaiting = false;
  private hasEnded = false;
  /** Whether another reader came first, and this one has had nothing yet. */
  private mayBeConsumed = false;
  private failed: { error: unknown } | undefined = undefined;
  /** Whether the HTTP/2 peer had sent everything when the stream was closed early, which the protocol allows. */
  private wasWholeWhenAborted = false;
  /** Whether the end of the latest piece is still in the stream. */
  private hasLeftEnd = false;
  /** The listeners are in a literal, since V8 puts a function that is assigned to a field in the old generation, with all that it reaches. */
  private readonly on = {
    data: (piece: unknown): void => this.onData(piece),
    end: (): void => this.end(this.isReset() || (this.http2 === this.stream && this.stream.destroyed)),
    close: (): void => this.onClose(),
    aborted: (): void => this.onAborted(),
    error: (error: unknown): void => this.fail(error),
    newListener: (event: unknown): void => {
      if (event === 'data' || event === 'readable') this.untilFreeable = Number.POSITIVE_INFINITY;
    },
  };

  constructor(
    private readonly stream: Readable,
    private mode: ReadMode,
    private readonly wake: () => void,
  ) {
    this.http2 = http2StreamOf(stream);
    const isFresh =
      stream instanceof Socket || stream instanceof ReadStream || isIncomingMessage(stream) || !!this.http2;
    this.right = isFresh ? Right.Keep : Right.Copy;
  }

  read(): unknown {
    const { stream } = this;
    if (!this.isListening) this.listen();
    this.check();
    if (this.arrived.length > 0) return this.noted(this.takeArrived());
    if (this.hasEnded) {
      if (this.mayBeConsumed && isRequest(stream)) throw consumedRequest();
      if (this.mayBeConsumed) warnOfConsumed();
      return END;
    }
    this.dropLeftEnd();
    const piece = stream.destroyed || this.mode === 'flow' ? null : stream.read();
    this.isWaiting = piece === null;
    if (piece !== null && this.mode === 'peek') this.leaveEnd(piece);
    if (piece === null) this.check();
    return piece === null ? PENDING : this.noted(piece);
  }

  check(): void {
    if (this.failed !== undefined) throw this.failed.error;
  }

  finishedWith(): void {}

  stop(isFailure: boolean): undefined {
    const { stream } = this;
    const isIdle = this.isWaiting || !this.isListening;
    this.detach();
    if (stream.destroyed) return;
    if (isFailure || !isIdle) keepConnection(stream);
    // Nobody is left to hear of a failure to close.
    stream.on('error', () => {}).destroy();
  }

  /** Has the stream give `unread` next, in that order. */
  putBack(...unread: unknown[]): void {
    const { stream } = this;
    leftOpen.add(stream);
    if (stream.destroyed || stream.readableEnded) return;
    this.dropLeftEnd();
    const isDecoding = stream.readableEncoding !== null;
    for (const piece of unread.reverse()) {
      if (piece !== '') this.unshift(isDecoding ? String(piece) : piece);
    }
  }

  detach(): void {
    const { stream, on } = this;
    if (!this.isListening) return;
    stream.off('end', on.end).off('close', on.close).off('newListener', on.newListener);
    if (this.mode !== 'flow') stream.off('readable', this.wake);
    // Unlike pause(), clearing the flag lets a later `data` listener start it again.
    else (stream.off('data', on.data) as { readableFlowing: boolean | null }).readableFlowing = null;
    // A stream that nobody else can use may have an error yet to emit, as it closes.
    const isSpent = stream.destroyed || (this.hasEnded && !('write' in stream));
    if (!isSpent) stream.off('error', on.error);
    this.http2?.off('aborted', on.aborted);
  }

  private listen(): void {
    const { stream, on } = this;
    this.isListening = true;
    this.mayBeConsumed = (stream.readableDidRead || wasDumped(stream)) && !leftOpen.delete(stream);
    // The `end` listener goes ahead of HTTP/2's own, which destroys the stream.
    stream.prependListener('end', on.end).on('error', on.error).on('close', on.close);
    // Someone else's `readable` listener keeps a stream from flowing.
    if (this.mode === 'flow' && stream.listenerCount('readable') > 0) this.mode = 'pull';
    if (this.mode === 'flow') stream.on('data', on.data).resume();
    else stream.on('readable', this.wake);
    if (this.mode === 'flow' && isParsedRequest(stream) && isOnlyWatcher(stream, on.data)) {
      this.untilFreeable = stream.readableLength;
      stream.on('newListener', on.newListener);
    }
    this.http2?.on('aborted', on.aborted);
    // It is too late to tell whether an aborted stream was whole. A client must not discard a response for that,
    // and a server has nobody to answer.
    if (this.http2?.aborted) this.wasWholeWhenAborted = !('respond' in this.http2);
    if (stream.errored) this.fail(stream.errored);
    else if (stream.readableEnded) this.end(this.isReset());
    else if (stream.destroyed) this.onClose();
  }

  private noted(piece: unknown): unknown {
    this.mayBeConsumed = false;
    if (typeof piece === 'string' && this.stream.readableEncoding)
      warnIfDecoded(piece, this.stream.readableEncoding);
    return piece;
  }

  private takeArrived(): unknown {
    const piece = this.arrived.shift();
    if (this.right === Right.Copy) return piece;
    this.right = this.untilFreeable > 0 ? Right.Keep : Right.Free;
    this.untilFreeable -= (piece as Buffer).length;
    return piece;
  }

  private onData(piece: unknown): void {
    // A paused stream gives the piece to whoever called `read`, too.
    const mayFree = Number.isFinite(this.untilFreeable) && this.stream.readableFlowing;
    if (!mayFree || !isOnlyWatcher(this.stream, this.on.data)) this.untilFreeable = Number.POSITIVE_INFINITY;
    this.arrived.push(piece);
    this.wake();
  }

  private onAborted(): void {
    this.wasWholeWhenAborted =
      (this.http2 as { _readableState?: { ended: boolean } })._readableState?.ended === true;
  }

  private onClose(): void {
    if (this.hasEnded) return;
    if (this.isReset()) this.end(true);
    // A request of HTTP/2's compatibility API closes with its stream, and can still be read.
    else if (this.http2 === undefined || this.stream.destroyed) {
      finished(this.stream, { writable: false }, (error) => this.fail(error ?? cutOff()));
    }
  }

  private fail(error: unknown): void {
    this.failed ??= { error };
    this.wake();
  }

  private end(isCut: boolean): void {
    if (isCut) this.failed ??= { error: this.stream.errored ?? cutOff() };
    this.hasEnded = true;
    this.wake();
  }

  private isReset(): boolean {
    const { http2 } = this;
    return http2 !== undefined && (Boolean(http2.rstCode) || (http2.aborted && !this.wasWholeWhenAborted));
  }

  /** A stream that is empty can end, and then takes nothing back. */
  private leaveEnd(piece: Buffer | string): void {
    this.unshift(this.stream.readableObjectMode ? piece : piece.slice(-1));
    this.hasLeftEnd = true;
  }

  private dropLeftEnd(): void {
    if (this.hasLeftEnd) this.stream.read(1);
    this.hasLeftEnd = false;
  }

  private unshift(piece: unknown): void {
    this.stream.unshift(piece, this.stream.readableEncoding ?? undefined);
  }
}
