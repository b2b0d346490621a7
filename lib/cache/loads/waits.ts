import { Attached, SHARED_SIGNALS } from '../../layout/ledger.js';
import type { WakeSignal } from '../../layout/wake-signal.js';
import type { Store } from '../../ownership/store.js';
import { onAbort } from '../../runtime/abort.js';
import { now } from '../../runtime/clock.js';
import { Alarm, keepAlive } from '../../runtime/time.js';
import { NEVER } from '../table/expiries.js';

interface Waiter {
  readonly isOver: () => boolean;
  readonly dueAt: number;
  readonly end: () => void;
}

/** The waiters whose keys share a wake signal. */
interface Line {
  readonly signal: WakeSignal;
  readonly waiters: Set<Waiter>;
  isAsleep: boolean;
}

/** One thread's waits for a cache's loads. They share one timer, and one sleep on each signal, since neither can be cancelled. */
export class Waits {
  private readonly lines: Line[] = [];
  private readonly alarm = new Alarm();
  private dueAt = NEVER;
  private count = 0;

  constructor(private readonly store: Store) {}

  /** Resolves when `isOver` says so, which it is asked at each firing of the key's signal; or at `dueAt`, or an abort. */
  wait(hash: number, isOver: () => boolean, dueAt: number, signal: AbortSignal | undefined): Promise<void> {
    const index = hash & (SHARED_SIGNALS - 1);
    this.lines[index] ??= {
      signal: this.store.attachedSignal(Attached.Loads, hash),
      waiters: new Set(),
      isAsleep: false,
    };
    const line = this.lines[index];
    return new Promise((resolve) => {
      const letEnd = keepAlive();
      const end = (): void => {
        if (!line.waiters.delete(waiter)) return;
        letEnd();
        stopListening?.();
        this.onEnd(line);
        resolve();
      };
      const waiter = { isOver, dueAt, end };
      const stopListening = signal && onAbort(signal, end);
      line.waiters.add(waiter);
      this.count++;
      this.setAlarm(dueAt);
      // A line that is asleep has listened since before this look, so it will hear of any later change.
      if (!line.isAsleep) this.serve(line);
      else if (isOver()) end();
    });
  }

  private serve(line: Line): void {
    line.isAsleep = false;
    if (line.waiters.size === 0) return;
    const since = line.signal.listen();
    for (const waiter of line.waiters) if (waiter.isOver()) waiter.end();
    line.isAsleep = line.waiters.size > 0;
    if (line.isAsleep) line.signal.afterFiring(since, () => this.serve(line));
  }

  /** A pending sleep or timer would keep the cache from being collected. */
  private onEnd(line: Line): void {
    if (line.waiters.size === 0 && line.isAsleep) line.signal.fire();
    if (--this.count > 0) return;
    this.alarm.clear();
    this.dueAt = NEVER;
  }

  private setAlarm(dueAt: number): void {
    if (dueAt >= this.dueAt) return;
    this.dueAt = dueAt;
    this.alarm.set(dueAt - now(), () => this.onAlarm());
  }

  private onAlarm(): void {
    const time = now();
    let next = NEVER;
    this.dueAt = NEVER;
    for (const waiter of this.lines.flatMap(({ waiters }) => [...waiters])) {
      if (waiter.dueAt <= time) waiter.end();
      else next = Math.min(next, waiter.dueAt);
    }
    this.setAlarm(next);
  }
}
