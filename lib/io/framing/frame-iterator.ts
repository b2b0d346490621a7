import type { IoBuffer } from '../../buffer/io-buffer.js';
import { aborted } from '../../errors.js';
import { onAbort } from '../../runtime/abort.js';
import { LinkedList } from '../../runtime/linked-list.js';
import { soon } from '../../runtime/time.js';
import type { PartialBuffer } from '../pieces/partial-buffer.js';
import type { Piece } from '../pieces/piece.js';
import type { Reservations } from '../pieces/reservations.js';
import { END, PENDING, type Reader } from '../sources/reader.js';
import { type ByteSource, readerOf } from '../sources/source.js';
import { type ReadMode, StreamReader } from '../sources/stream-reader.js';
import { ReadAhead } from './read-ahead.js';

/** Makes frames of pieces, synchronously. */
export interface Consumer {
  /** Loaded anew each time that `next` has used it up. */
  readonly piece: Piece;
  readonly reservations: Reservations;
  /** Where in the input the latest frame ends. */
  readonly consumed: number;
  /** Set if `next` gave nothing because this frame, which is whole, has no buffer. */
  readonly needsRoom: PartialBuffer | undefined;
  /** Whether the latest frame is known to be the last. */
  readonly isFinished: boolean;
  /** The next frame, or nothing if that takes more input or room. With `isLast`, there is no more input. */
  next(isLast: boolean): IoBuffer | undefined;
  free(): void;
}

export interface Policy {
  signal: AbortSignal | undefined;
  /** How to read a Node stream. With `'peek'`, one that is left open gets back what was read ahead. */
  mode: ReadMode;
  /** Whether a Node stream is left open after this error, or after a `return()`. */
  keepsOpen(error: unknown): boolean;
}

type Step = IteratorResult<IoBuffer, undefined>;
type Ending = 'end' | 'return' | 'abort' | 'failure';

/**
 * Drives a consumer from a source. Not a generator, which costs several promises a frame and cannot
 * be stopped while it waits. Users' code runs inside `advance` (a source, a decoder, an allocator) and
 * may call back in: a `next()` then queues, and a stop takes effect when `advance` has returned.
 */
export class FrameIterator implements AsyncIterableIterator<IoBuffer> {
  readonly #reader: Reader;
  readonly #consumer: Consumer;
  readonly #policy: Policy;
  /** Calls of `next` that have no answer yet. */
  readonly #calls = new LinkedList<(step: Step | Promise<Step>) => void>();
  readonly #readAhead: ReadAhead | undefined;
  #stopListening: (() => void) | undefined;
  #roomWait: AbortController | undefined;
  #isAdvancing = false;
  #hasInputEnded = false;
  #ending: Ending | undefined;
  /** An error goes to one call of `next`; later ones are told of the end. */
  #unreported: { error: unknown } | undefined;
  #isClosed = false;
  #stopping: Promise<unknown> | undefined;

  constructor(source: ByteSource, consumer: Consumer, policy: Policy) {
    this.#reader = readerOf(source, policy.mode, () => this.#answerCalls());
    this.#consumer = consumer;
    this.#policy = policy;
    if (policy.mode === 'peek' && this.#reader instanceof StreamReader)
      this.#readAhead = new ReadAhead(this.#reader);
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<Step> {
    const calls = this.#calls;
    if (this.#isAdvancing || !calls.isEmpty) return new Promise((resolve) => calls.add(resolve));
    const step = this.#step();
    // Any call in the queue was made from inside this one.
    if (step === undefined) return new Promise((resolve) => calls.add(resolve, calls.first));
    if (!calls.isEmpty) soon(() => this.#answerCalls());
    return Promise.resolve(step);
  }

  async return(): Promise<Step> {
    const isFirst = this.#ending === undefined;
    this.#interrupt('return');
    if (isFirst) await this.#stopping;
    return { value: undefined, done: true };
  }

  #answerCalls(): void {
    for (let call = this.#calls.first; call !== undefined && !this.#isAdvancing; call = this.#calls.first) {
      const step = this.#step();
      if (step === undefined) return;
      call.remove();
      call.value(step);
    }
  }

  /** The answer to one call, or nothing if it must wait. */
  #step(): Step | Promise<never> | undefined {
    let frame: IoBuffer | undefined;
    this.#isAdvancing = true;
    try {
      frame = this.#advance();
    } catch (error) {
      // The error is noted with no call, which would fail too after a stack overflow.
      if (this.#ending === undefined) this.#unreported = { error };
      this.#ending ??= 'failure';
    } finally {
      this.#isAdvancing = false;
    }
    if (this.#ending === undefined) {
      if (frame === undefined) return undefined;
      if (this.#readAhead !== undefined) this.#readAhead.delivered = this.#consumer.consumed;
      if (this.#consumer.isFinished) {
        this.#end('end');
        this.#close();
      }
      return { value: frame, done: false };
    }
    frame?.release();
    this.#close();
    const unreported = this.#unreported;
    this.#unreported = undefined;
    if (unreported === undefined) return { value: undefined, done: true };
    // The first error is the one that explains.
    const fail = (): Promise<never> => Promise.reject(unreported.error);
    return this.#stopping?.then(fail, fail) ?? fail();
  }

  #advance(): IoBuffer | undefined {
    const consumer = this.#consumer;
    const { signal } = this.#policy;
    if (signal !== undefined && this.#ending === undefined) this.#follow(signal);
    if (this.#roomWait !== undefined) this.#reader.check();
    while (this.#ending === undefined && this.#roomWait === undefined) {
      const frame = consumer.next(this.#hasInputEnded);
      if (frame !== undefined) return frame;
      if (consumer.needsRoom !== undefined) this.#waitForRoom(consumer.needsRoom);
      else if (this.#hasInputEnded) this.#end('end');
      else if (!this.#read()) break;
    }
    return undefined;
  }

  /** Returns false if there is nothing to read yet. */
  #read(): boolean {
    const { piece } = this.#consumer;
    piece.drop();
    if (this.#ending !== undefined) return false;
    const value = this.#reader.read();
    if (value === PENDING) return false;
    if (value === END) {
      this.#hasInputEnded = true;
      piece.checkNoHalfPair();
      return true;
    }
    try {
      if (this.#readAhead !== undefined) this.#readAhead.unloaded = value;
      piece.load(value, this.#reader.right);
    } finally {
      this.#reader.finishedWith(value);
    }
    this.#readAhead?.add(piece);
    return true;
  }

  #waitForRoom(frame: PartialBuffer): void {
    this.#reader.check();
    this.#consumer.piece.makePrivate();
    this.#roomWait = new AbortController();
    this.#consumer.reservations
      .allocateAsync(frame.length, this.#roomWait.signal)
      .then((buffer) => {
        this.#roomWait = undefined;
        if (this.#isClosed) buffer.release();
        else frame.moveTo(buffer);
        this.#answerCalls();
      })
      .catch((error) => this.#interrupt('failure', { error }));
  }

  #follow(signal: AbortSignal): void {
    if (signal.aborted) this.#end('abort', { error: aborted(signal) });
    else this.#stopListening ??= onAbort(signal, () => this.#interrupt('abort', { error: aborted(signal) }));
  }

  #interrupt(ending: Ending, failure?: { error: unknown }): void {
    this.#end(ending, failure);
    if (this.#isAdvancing) return;
    this.#close();
    this.#answerCalls();
  }

  #end(ending: Ending, failure?: { error: unknown }): void {
    if (this.#ending !== undefined) return;
    this.#ending = ending;
    this.#unreported = failure;
  }

  #close(): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    try {
      this.#stopListening?.();
      this.#roomWait?.abort();
      this.#consumer.free();
      this.#consumer.piece.drop();
      this.#leaveSource();
    } catch (error) {
      // Waiting calls must still be answered, and the next one finishes the job.
      this.#isClosed = false;
      this.#stopping = Promise.reject(error);
    }
    // A failure to stop has no one to tell unless a call awaits it.
    this.#stopping?.catch(() => {});
  }

  #leaveSource(): void {
    const reader = this.#reader;
    if (this.#ending === 'end') reader.detach();
    else if (reader instanceof StreamReader && this.#policy.keepsOpen(this.#unreported?.error)) {
      reader.detach();
      this.#readAhead?.putBack();
    } else this.#stopping = reader.stop(this.#ending === 'failure');
  }
}
