import { aborted } from '../errors.js';
import type { Wakeable } from '../layout/wake-signal.js';
import { onAbort } from '../runtime/abort.js';
import { type Link, LinkedList } from '../runtime/linked-list.js';
import { Alarm, keepAlive, nextTurn, turnToAwait } from '../runtime/time.js';

const STALL_MS = 30_000;

interface Waiter {
  readonly attempt: () => unknown;
  readonly signal: AbortSignal | undefined;
  readonly resolve: (value: never) => void;
  readonly reject: (error: unknown) => void;
  stopListening: (() => void) | undefined;
}

/** Returns whether the wait is over, for better or worse. */
function settle({ attempt, signal, resolve, reject, stopListening }: Waiter): boolean {
  try {
    // The signal's earlier listeners run before ours.
    if (signal?.aborted) throw aborted(signal);
    const value = attempt();
    if (value === undefined) return false;
    resolve(value as never);
  } catch (error) {
    reject(error);
  }
  stopListening?.();
  return true;
}

/** One of the signals that a queue waits on. */
interface Watch {
  readonly signal: Wakeable;
  listenedAt: number;
  isAsleep: boolean;
}

/** One thread's waits on any of some wake signals, served strictly in order. */
export class WaitQueue {
  private readonly line = new LinkedList<Waiter>();
  private readonly stallAlarm = new Alarm();
  private serving: Waiter | undefined = undefined;
  private readonly watches: Watch[];
  private willServe = false;
  private willRest = false;
  private letProcessEnd: (() => void) | undefined = undefined;

  /** `onStall` is called when waiters have gone 30 seconds without a firing. */
  constructor(
    signals: Wakeable[],
    private readonly onStall?: (waiters: number) => void,
  ) {
    this.watches = signals.map((signal) => ({ signal, listenedAt: 0, isAsleep: false }));
  }

  get isEmpty(): boolean {
    return this.line.isEmpty;
  }

  /**
   * Calls `attempt` each time it is first in line and the signal has fired, until it gives a value or
   * throws. Nothing is attempted after an abort, and a value that has been got is always delivered.
   */
  wait<T>(attempt: () => T | undefined, signal: AbortSignal | undefined): Promise<T> {
    return new Promise((resolve, reject) => {
      const waiter: Waiter = { attempt, signal, resolve, reject, stopListening: undefined };
      let link: Link<Waiter> | undefined;
      if (this.isEmpty) this.serveSoon();
      if (signal !== undefined) waiter.stopListening = onAbort(signal, () => this.abort(link, signal));
      // Last, so that an exception leaves nothing in line.
      link = this.line.add(waiter);
    });
  }

  /** Serves those in line that can be served now. */
  serve(): void {
    // A custom allocator's methods may call back in.
    if (this.serving !== undefined) return;
    try {
      for (let link = this.line.first; link !== undefined; link = this.line.first) {
        this.serving = link.value;
        if (!settle(link.value)) {
          for (const watch of this.watches) watch.listenedAt = watch.signal.listen();
          if (!settle(link.value)) break;
        }
        link.remove();
      }
    } finally {
      this.serving = undefined;
    }
    for (const { signal } of this.watches) signal.onFire = this.isEmpty ? undefined : this.serveSoon;
    // It sleeps only in the next turn, so waits that this thread's own releases end need no system call.
    if (!this.willRest) void nextTurn().then(this.rest);
    this.willRest = true;
  }

  /** A waiter whose own attempt aborts it may yet succeed, and is left to `serve`. */
  private abort(link: Link<Waiter> | undefined, signal: AbortSignal): void {
    if (link !== undefined && link.value !== this.serving) {
      link.remove();
      link.value.reject(aborted(signal));
    }
    this.serveSoon();
  }

  /** Never on the caller's stack, which may be nearly full, or in the middle of a release. */
  private readonly serveSoon = (): void => {
    if (this.willServe) return;
    void (turnToAwait() ?? Promise.resolve()).then(() => {
      this.willServe = false;
      this.serve();
    });
    this.willServe = true;
  };

  private readonly rest = (): void => {
    this.willRest = false;
    if (this.isEmpty) this.stop();
    else this.sleep();
  };

  private sleep(): void {
    const { onStall } = this;
    this.letProcessEnd ??= keepAlive();
    if (onStall !== undefined) this.stallAlarm.set(STALL_MS, () => onStall(this.line.values().length));
    for (const watch of this.watches) {
      if (watch.isAsleep) continue;
      watch.isAsleep = true;
      watch.signal.afterFiring(watch.listenedAt, () => {
        watch.isAsleep = false;
        this.serve();
      });
    }
  }

  private stop(): void {
    this.letProcessEnd?.();
    this.letProcessEnd = undefined;
    this.stallAlarm.clear();
    // A pending wait would keep the allocator from being collected.
    for (const { signal, isAsleep } of this.watches) if (isAsleep) signal.fire();
  }
}
