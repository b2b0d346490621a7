import { addAbortListener } from 'node:events';
import { performance } from 'node:perf_hooks';
import { clearTimeout, setImmediate, setTimeout } from 'node:timers';
import { aborted } from '../errors.js';
import type { WakeSignal } from '../layout/wake-signal.js';

/** Returns whether the wait is over, for better or worse. */
type Attempt = () => boolean;

const STALL_MS = 30_000;
/** How long releases on this thread may go on serving its waiters before the event loop gets a turn. */
const TURN_MS = 2;

/** One thread's waits on a wake signal, served strictly in order. */
export class WaitQueue {
  private readonly attempts = new Set<Attempt>();
  private listenedAt = 0;
  private isServing = false;
  private willServe = false;
  /** Set until the next turn of the event loop. */
  private turnEndsAt: number | undefined = undefined;
  private isPutOff = false;
  private isAsleep = false;
  /** Waiting on shared memory does not keep the event loop alive; this does. */
  private stallTimer: NodeJS.Timeout | undefined;

  /** `onStall` is called whenever waiters have gone 30 seconds without a firing. */
  constructor(
    private readonly wakeSignal: WakeSignal,
    private readonly onStall: () => void = () => {},
  ) {}

  get size(): number {
    return this.attempts.size;
  }

  /**
   * Calls `attempt` each time it is first in line and the signal has fired, until it gives a value or
   * throws. `discard` is given a value that came too late, if `attempt` itself aborted the signal.
   */
  wait<T>(
    attempt: () => T | undefined,
    signal: AbortSignal | undefined,
    discard?: (value: T) => void,
  ): Promise<T> {
    return new Promise((resolve, reject) => {
      const settle: Attempt = () => {
        try {
          const value = attempt();
          if (value === undefined) return false;
          if (signal?.aborted) discard?.(value);
          else resolve(value);
        } catch (error) {
          reject(error);
        }
        subscription?.[Symbol.dispose]();
        return true;
      };
      const onAbort = (): void => {
        this.attempts.delete(settle);
        reject(aborted(signal as AbortSignal));
        this.serveSoon();
      };
      if (this.size === 0) this.serveSoon();
      const subscription = signal && addAbortListener(signal, onAbort);
      // Last, so that an exception leaves nothing in line.
      this.attempts.add(settle);
    });
  }

  /** Serves those in line that can be served now. */
  serve(): void {
    // A custom allocator's methods may call back in.
    if (this.isServing) return;
    this.isServing = true;
    try {
      for (const attempt of this.attempts) {
        if (!attempt()) {
          this.listenedAt = this.wakeSignal.listen();
          if (!attempt()) break;
        }
        this.attempts.delete(attempt);
      }
    } finally {
      this.isServing = false;
    }
    this.wakeSignal.onFire = this.size > 0 ? this.serveSoon : undefined;
    this.awaitNextTurn();
  }

  /** Never on the caller's stack, which may be nearly full, or in the middle of a release. */
  private readonly serveSoon = (): void => {
    this.isPutOff = !this.willServe && this.turnEndsAt !== undefined && performance.now() > this.turnEndsAt;
    if (this.willServe || this.isPutOff) return;
    void Promise.resolve().then(() => {
      this.willServe = false;
      this.serve();
    });
    this.willServe = true;
  };

  /** It sleeps only then, so waits that this thread's own releases end need no timer and no system call. */
  private awaitNextTurn(): void {
    if (this.turnEndsAt !== undefined) return;
    setImmediate(() => {
      this.turnEndsAt = undefined;
      if (this.isPutOff) this.serveSoon();
      else if (this.size > 0) this.sleep();
      else this.stop();
    });
    this.turnEndsAt = performance.now() + TURN_MS;
  }

  private sleep(): void {
    this.stallTimer ??= setTimeout(() => {
      this.stallTimer?.refresh();
      this.onStall();
    }, STALL_MS);
    this.stallTimer.refresh();
    if (this.isAsleep) return;
    this.isAsleep = true;
    this.wakeSignal.afterFiring(this.listenedAt, () => {
      this.isAsleep = false;
      this.serve();
    });
  }

  private stop(): void {
    clearTimeout(this.stallTimer);
    this.stallTimer = undefined;
    // A pending wait would keep the allocator from being collected.
    if (this.isAsleep) this.wakeSignal.fire();
  }
}
