import { type Allocator, allocatorOrDefault } from '../allocation/allocator.js';
import { poolOf } from '../allocation/core.js';
import { handsOver } from '../buffer/handed-over.js';
import type { IoBuffer } from '../buffer/io-buffer.js';
import { Channel } from '../channel/channel.js';
import { checkOptions } from '../checks.js';
import { aborted } from '../errors.js';
import { warnOfMisspeltOptions } from '../option-names.js';
import { type Abortable, onAbort } from '../runtime/abort.js';
import { checkPoolSignal, POOL_OPTIONS, prepare, type WorkerPool } from './pool.js';
import type { RemoteOptions } from './remote.js';
import { dispatch } from './run.js';

type Step = IteratorResult<IoBuffer, undefined>;

/**
 * Like `run`, for a handler that is a generator: it gives the buffers that the handler yields, for the caller to
 * release. The task is submitted at once, so read to the end, leave the loop, or abort.
 */
export function stream(
  pool: WorkerPool<never>,
  payload: unknown,
  options?: RemoteOptions & {
    /** The `CachedAllocator` of the results. This thread's default allocator, if that is one, by default. */
    allocator?: Allocator;
    /** How many results can wait to be read: 1 to 262,144, and 16 by default. */
    capacity?: number;
  },
): AsyncIterableIterator<IoBuffer> & AsyncDisposable {
  const { allocator, capacity = 16, ...rest } = checkOptions(options);
  warnOfMisspeltOptions('stream', options, ['allocator', 'capacity', ...POOL_OPTIONS]);
  const signal = checkPoolSignal(rest.signal);
  prepare(pool);
  poolOf(allocatorOrDefault(allocator), 'stream');
  const channel = new Channel({ allocator, capacity });
  return handsOver(new Results(channel, dispatch(pool, payload, rest as never, channel.share()), signal));
}

/** The caller's end of a task's channel, which it destroys however the reading ends. */
class Results implements AsyncIterableIterator<IoBuffer> {
  readonly #channel: Channel;
  readonly #buffers: AsyncIterableIterator<IoBuffer>;
  readonly #stopListening: (() => void) | undefined;
  #failure: { error: unknown } | undefined = undefined;
  #isOver = false;

  constructor(channel: Channel, task: Promise<unknown>, signal: Abortable | undefined) {
    this.#channel = channel;
    this.#buffers = channel[Symbol.asyncIterator]();
    const abort = (): void => {
      this.#failure = { error: aborted(signal as AbortSignal) };
      this.#stop();
    };
    if (signal?.aborted) abort();
    else this.#stopListening = signal && onAbort(signal, abort);
    // Only the caller closes the channel, so its end is never seen before the task's outcome is known.
    void task
      .catch((error) => {
        if (!this.#isOver) this.#failure = { error };
      })
      .then(() => channel.close());
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async next(): Promise<Step> {
    const step = await this.#buffers.next();
    if (!step.done) return step;
    const failure = this.#failure;
    this.#failure = undefined;
    this.#stop();
    if (failure !== undefined) throw failure.error;
    return step;
  }

  async return(): Promise<Step> {
    this.#failure = undefined;
    this.#stop();
    return { value: undefined, done: true };
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.return();
  }

  #stop(): void {
    if (this.#isOver) return;
    this.#isOver = true;
    this.#stopListening?.();
    // First, so that a waiting `next` ends, and does not fail for the destroy.
    void this.#buffers.return?.();
    this.#channel.destroy();
  }
}
