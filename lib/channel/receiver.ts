import { WaitQueue } from '../allocation/wait-queue.js';
import type { IoBuffer } from '../buffer/io-buffer.js';
import { aborted, hasCode } from '../errors.js';
import { turnToAwait } from '../runtime/time.js';
import { type ChannelQueue, END } from './queue.js';
import { Spinner } from './spinner.js';

type Received = IoBuffer | typeof END;
type Step = IteratorResult<IoBuffer, undefined>;

/** One thread's receives from a channel. Those that wait are served in order. */
export class Receiver {
  private readonly waiting: WaitQueue;
  /** Waits that take nothing have their own line, so that they hold up no receive. */
  private watching: WaitQueue | undefined = undefined;
  private readonly spinner = new Spinner();
  private readonly attempt = (): Received | undefined => this.queue.tryReceive();

  constructor(private readonly queue: ChannelQueue) {
    this.waiting = new WaitQueue([queue.arrival]);
  }

  receiveSync(timeoutMs: number): IoBuffer | undefined {
    const received = this.attempt();
    return (
      (received === undefined ? this.spinner.block(this.attempt, this.queue.arrival, timeoutMs) : received) ??
      undefined
    );
  }

  receive(signal: AbortSignal | undefined): Promise<IoBuffer | undefined> {
    if (signal?.aborted) throw aborted(signal);
    const turn = turnToAwait();
    // A call that can be aborted gives way before it takes a buffer, so that it never waits with one.
    const received = turn !== undefined && signal !== undefined ? undefined : this.takeNow();
    if (received === undefined) return this.wait(signal).then((later) => noted(later) ?? undefined);
    return turn?.then(() => received ?? undefined) ?? Promise.resolve(received ?? undefined);
  }

  waitToReceive(signal: AbortSignal | undefined): Promise<boolean> {
    if (signal?.aborted) throw aborted(signal);
    const { queue } = this;
    const answer = turnToAwait() === undefined ? queue.canReceive() : undefined;
    if (answer !== undefined) return Promise.resolve(answer);
    this.watching ??= new WaitQueue([queue.newArrivalSignal()]);
    return this.watching.wait(() => queue.canReceive(), signal);
  }

  /** Not a generator, which costs several promises a buffer and cannot be stopped while it waits. */
  iterator(): AsyncIterableIterator<IoBuffer> {
    const stopping = new AbortController();
    const { signal } = stopping;
    let isStopped = false;
    const endIfStopped = (error: unknown): Step => {
      if (isStopped && hasCode(error, 'ABORT_ERR')) return stepOf(END);
      throw error;
    };
    const iterator: AsyncIterableIterator<IoBuffer> = {
      [Symbol.asyncIterator]: () => iterator,
      next: () => {
        try {
          const received = isStopped ? END : turnToAwait() === undefined ? this.takeNow() : undefined;
          if (received === undefined)
            return this.wait(signal).then((later) => stepOf(noted(later)), endIfStopped);
          // Not by `stepOf`, whose first call needs much stack: an overflow here would lose the buffer.
          const step: Step =
            received === END ? { value: undefined, done: true } : { value: received, done: false };
          return Promise.resolve(step);
        } catch (error) {
          return Promise.reject(error);
        }
      },
      return: async () => {
        isStopped = true;
        stopping.abort();
        return stepOf(END);
      },
    };
    return iterator;
  }

  private takeNow(): Received | undefined {
    if (!this.waiting.isEmpty) return undefined;
    const received = this.queue.tryReceive();
    return received === undefined ? this.spinner.spin(this.attempt) : received;
  }

  private wait(signal: AbortSignal | undefined): Promise<Received> {
    return this.waiting.wait(this.attempt, signal);
  }
}

/** After a wait, only here is the awaiting caller on the stack, for a leak report to name. */
function noted(received: Received): Received {
  received?._lease.references?.note(received, 'received');
  return received;
}

function stepOf(received: Received): Step {
  return received === END ? { value: undefined, done: true } : { value: received, done: false };
}
