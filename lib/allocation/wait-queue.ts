import { addAbortListener } from 'node:events';
import { aborted } from '../errors.js';
import type { WakeSignal } from '../layout/wake-signal.js';

interface Waiter {
  /** Returns whether the wait is over, for better or worse. */
  attempt(): boolean;
}

/** One thread's calls of `allocateAsync`, served strictly in order. */
export class WaitQueue {
  private readonly queue = new Set<Waiter>();
  private isAsleep = false;
  private isServing = false;
  private keepAlive: NodeJS.Timeout | undefined;

  constructor(private readonly wakeSignal: WakeSignal) {}

  get isEmpty(): boolean {
    return this.queue.size === 0;
  }

  /** Calls `attempt` each time it is first in line and memory may have come free, until it gives a value. */
  wait<T extends { release(): void }>(
    attempt: () => T | undefined,
    signal: AbortSignal | undefined,
  ): Promise<T> {
    return new Promise((resolve, reject) => {
      const onAbort = (): void => {
        this.queue.delete(waiter);
        reject(aborted(signal as AbortSignal));
        // Later, so that waiters behind it that share the signal are aborted before they are served.
        queueMicrotask(() => this.serve());
      };
      const waiter: Waiter = {
        attempt() {
          try {
            const value = attempt();
            if (value === undefined) return false;
            // A custom allocator's methods may have aborted it meanwhile.
            if (signal?.aborted) {
              value.release();
              throw aborted(signal);
            }
            resolve(value);
          } catch (error) {
            reject(error);
          }
          subscription?.[Symbol.dispose]();
          return true;
        },
      };
      const subscription = signal && addAbortListener(signal, onAbort);
      this.queue.add(waiter);
      if (this.queue.size === 1) this.serve();
    });
  }

  private serve(): void {
    // A custom allocator's methods may call back in.
    if (this.isServing) return;
    this.isServing = true;
    for (const waiter of this.queue) {
      const since = this.wakeSignal.listen();
      if (!waiter.attempt()) {
        this.sleep(since);
        break;
      }
      this.queue.delete(waiter);
    }
    this.isServing = false;
    if (this.isEmpty) this.stop();
  }

  private sleep(since: number): void {
    // Waiting on shared memory does not keep the event loop alive; a timer that never fires does.
    this.keepAlive ??= setInterval(() => {}, 2 ** 31 - 1);
    if (this.isAsleep) return;
    this.isAsleep = true;
    this.wakeSignal.afterFiring(since, () => {
      this.isAsleep = false;
      this.serve();
    });
  }

  private stop(): void {
    clearInterval(this.keepAlive);
    this.keepAlive = undefined;
    // A pending wait would keep the allocator from being collected.
    if (this.isAsleep) this.wakeSignal.fire();
  }
}
