import { Readable } from 'node:stream';
import { type Release, releaseFor } from '../../buffer/handed-over.js';
import { outOfRange } from '../../errors.js';
import { Right } from '../pieces/rights.js';
import { warnOfConsumed } from './lost-bytes.js';
import { END, PENDING, type Reader } from './reader.js';

type AnyIterable = Iterable<unknown> | AsyncIterable<unknown>;
type AnyIterator = Iterator<unknown> | AsyncIterator<unknown>;

/** Reads an iterable, an async iterable or a web stream. */
export class IteratorReader implements Reader {
  readonly right = Right.Copy;
  private readonly release: Release | undefined;
  private iterator: AnyIterator | undefined = undefined;
  private isWaiting = false;
  private isStopped = false;
  /** The answer to a `next()` that had to be waited for. */
  private outcome: PromiseSettledResult<IteratorResult<unknown>> | undefined = undefined;

  constructor(
    private readonly source: AnyIterable,
    private readonly wake: () => void,
  ) {
    this.release = releaseFor(source);
  }

  read(): unknown {
    if (this.isWaiting) return PENDING;
    const { outcome } = this;
    this.outcome = undefined;
    if (outcome?.status === 'rejected') throw outcome.reason;
    if (outcome !== undefined) return pieceOf(outcome.value);
    const step = this.open().next();
    if (typeof (step as PromiseLike<unknown>)?.then !== 'function')
      return pieceOf(step as IteratorResult<unknown>);
    this.isWaiting = true;
    Promise.resolve(step).then(
      (value) => this.settle({ status: 'fulfilled', value }),
      (reason) => this.settle({ status: 'rejected', reason }),
    );
    return PENDING;
  }

  /** An iterator fails only when it is asked. */
  check(): void {}

  finishedWith(piece: unknown): void {
    this.release?.(piece);
  }

  stop(): Promise<unknown> | undefined {
    this.isStopped = true;
    const stopping = (async (): Promise<unknown> => this.open().return?.())();
    if (!this.isWaiting) return stopping;
    // A generator that is waiting for input does not answer until that comes.
    stopping.catch(() => {});
    return undefined;
  }

  detach(): void {}

  private settle(outcome: PromiseSettledResult<IteratorResult<unknown>>): void {
    this.isWaiting = false;
    if (!this.isStopped) {
      this.outcome = outcome;
      this.wake();
    } else if (outcome.status === 'fulfilled') this.finishedWith(outcome.value?.value);
  }

  private open(): AnyIterator {
    this.iterator ??= iteratorOf(this.source);
    return this.iterator;
  }
}

function pieceOf(step: IteratorResult<unknown>): unknown {
  if (typeof step !== 'object' || step === null)
    throw outOfRange("each result of the source's next()", 'an object', step);
  return step.done ? END : step.value;
}

function iteratorOf(source: AnyIterable): AnyIterator {
  if (typeof (source as ReadableStream).getReader === 'function')
    return webIteratorOf(source as ReadableStream);
  return Symbol.asyncIterator in source ? source[Symbol.asyncIterator]() : source[Symbol.iterator]();
}

/** A web stream's own iterator does not cancel it until a pending read has been answered. */
function webIteratorOf(stream: ReadableStream): AsyncIterator<unknown> {
  let mayBeConsumed = Readable.isDisturbed(stream as never);
  const reader = stream.getReader();
  return {
    async next() {
      const step = await reader.read();
      if (step.done) reader.releaseLock();
      if (step.done && mayBeConsumed) warnOfConsumed();
      mayBeConsumed = false;
      return step as IteratorResult<unknown>;
    },
    async return() {
      reader.releaseLock();
      await stream.cancel();
      return { value: undefined, done: true };
    },
  };
}
