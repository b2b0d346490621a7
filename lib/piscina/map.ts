import { handsOver } from '../buffer/handed-over.js';
import { checkInteger, checkOptions } from '../checks.js';
import { aborted } from '../errors.js';
import { END, PENDING, type Reader } from '../io/sources/reader.js';
import { itemReaderOf } from '../io/sources/source.js';
import { warnOfMisspeltOptions } from '../option-names.js';
import { type Abortable, onAbort } from '../runtime/abort.js';
import { releaseAllIn } from './packing.js';
import { checkPoolSignal, POOL_OPTIONS, prepare, type WorkerPool } from './pool.js';
import type { RemoteOptions } from './remote.js';
import { run } from './run.js';

/** Options of `map`. */
export interface MapOptions extends RemoteOptions {
  /** How many results may be pending or unread. Twice the pool's `maxThreads` by default. */
  concurrency?: number;
}

/**
 * Calls `run` for each item, a few at a time, and gives the results in the source's order, for the caller to release.
 * However the loop ends, the source is closed, and the buffers of results that were not read are released.
 */
// biome-ignore lint/suspicious/noExplicitAny: like piscina's, the result's type is known only to the caller
export function map<Result = any>(
  pool: WorkerPool<never>,
  source: Iterable<unknown> | AsyncIterable<unknown>,
  options?: MapOptions,
): AsyncIterableIterator<Result> & AsyncDisposable {
  const { concurrency, ...rest } = checkOptions(options);
  warnOfMisspeltOptions('map', options, ['concurrency', ...POOL_OPTIONS]);
  prepare(pool);
  const { maxThreads = 1 } = pool as { maxThreads?: number };
  return handsOver(
    new InOrder<Result>(
      source,
      (item) => run(pool, item, rest as never),
      concurrency === undefined ? 2 * maxThreads : checkInteger('concurrency', concurrency, 1),
      checkPoolSignal(rest.signal),
    ),
    releaseAllIn,
  );
}

/** An item's place in the order. An error of the source, or an abort, takes a place too. */
interface Place<Result> {
  outcome?: PromiseSettledResult<Result>;
  isDropped?: true;
}

interface Read<Result> {
  resolve(step: IteratorResult<Result, undefined>): void;
  reject(error: unknown): void;
}

class InOrder<Result> implements AsyncIterableIterator<Result> {
  readonly #source: Reader;
  readonly #start: (item: unknown) => Promise<Result>;
  readonly #concurrency: number;
  readonly #signal: Abortable | undefined;
  /** Those that are pending or unread, oldest first. */
  readonly #places: Array<Place<Result>> = [];
  readonly #reads: Array<Read<Result>> = [];
  #stopListening: (() => void) | undefined = undefined;
  #isTaking = true;
  #isInSource = false;

  constructor(
    source: unknown,
    start: (item: unknown) => Promise<Result>,
    concurrency: number,
    signal: Abortable | undefined,
  ) {
    this.#source = itemReaderOf(source, () => this.#advance());
    this.#start = start;
    this.#concurrency = concurrency;
    this.#signal = signal;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<IteratorResult<Result, undefined>> {
    return new Promise((resolve, reject) => {
      this.#reads.push({ resolve, reject });
      const signal = this.#signal;
      if (signal !== undefined && this.#isTaking && this.#stopListening === undefined) {
        const abort = (): void =>
          this.#end({ outcome: { status: 'rejected', reason: aborted(signal as AbortSignal) } });
        if (signal.aborted) abort();
        else this.#stopListening = onAbort(signal, abort);
      }
      this.#advance();
    });
  }

  async return(): Promise<IteratorResult<Result, undefined>> {
    this.#end();
    return { value: undefined, done: true };
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#end();
  }

  #advance(): void {
    do this.#answerReads();
    while (this.#takeItem());
  }

  #answerReads(): void {
    const [places, reads] = [this.#places, this.#reads];
    while (reads.length > 0 && (places.length > 0 ? places[0].outcome !== undefined : !this.#isTaking)) {
      const { resolve, reject } = reads.shift() as Read<Result>;
      const outcome = places.shift()?.outcome;
      if (outcome?.status === 'rejected') reject(outcome.reason);
      else resolve(outcome ? { value: outcome.value, done: false } : { value: undefined, done: true });
    }
    if (places.length === 0 && !this.#isTaking) this.#stopListening?.();
  }

  /** Returns false if there is nothing more to do for now. */
  #takeItem(): boolean {
    if (!this.#isTaking || this.#places.length >= this.#concurrency) return false;
    try {
      const item = this.#readSource();
      if (item === PENDING) return false;
      if (item === END) this.#isTaking = false;
      else this.#submit(item);
    } catch (reason) {
      if (this.#isTaking) this.#places.push({ outcome: { status: 'rejected', reason } });
      this.#closeSource();
    }
    return true;
  }

  /** The source's own code may abort the loop, and a generator cannot be closed while it runs. */
  #readSource(): unknown {
    this.#isInSource = true;
    try {
      return this.#source.read();
    } finally {
      this.#isInSource = false;
      if (!this.#isTaking) this.#stopSource();
    }
  }

  #submit(item: unknown): void {
    if (this.#isTaking) {
      const place: Place<Result> = {};
      this.#places.push(place);
      void this.#start(item).then(
        (value) => this.#settle(place, { status: 'fulfilled', value }),
        (reason) => this.#settle(place, { status: 'rejected', reason }),
      );
    }
    this.#source.finishedWith(item);
  }

  #settle(place: Place<Result>, outcome: PromiseSettledResult<Result>): void {
    place.outcome = outcome;
    if (place.isDropped) drop(place);
    else if (outcome.status === 'rejected') this.#dropFrom(this.#places.indexOf(place) + 1);
    this.#advance();
  }

  /** Drops every result, so that `last` comes next, if there is one. */
  #end(last?: Place<Result>): void {
    this.#dropFrom(0);
    if (last !== undefined) this.#places.push(last);
    this.#answerReads();
  }

  #dropFrom(index: number): void {
    this.#closeSource();
    for (const place of this.#places.splice(index)) drop(place);
  }

  #closeSource(): void {
    if (!this.#isTaking) return;
    this.#isTaking = false;
    if (!this.#isInSource) this.#stopSource();
  }

  #stopSource(): void {
    this.#source.stop(true)?.catch(() => {});
  }
}

/** A result that is still pending is released when it arrives. */
function drop(place: Place<unknown>): void {
  place.isDropped = true;
  if (place.outcome?.status === 'fulfilled') releaseAllIn(place.outcome.value);
}
