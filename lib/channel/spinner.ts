import type { Wakeable } from '../layout/wake-signal.js';
import { now } from '../runtime/clock.js';
import { Backoff } from './backoff.js';

/** A little longer than it takes to put a thread to sleep and wake it. */
const SPIN_MS = 0.1;
/** Looking less often lets a few buffers gather, and leaves the other side its cache lines. */
const POLL_MS = 0.002;
const MAX_SKIPPED_SPINS = 64;

/** Tries for a moment before a thread sleeps, for as long as that tends to pay. */
export class Spinner {
  static isOn = true;
  private readonly backoff = new Backoff(2, MAX_SKIPPED_SPINS);

  spin<T>(attempt: () => T | undefined, timeoutMs = SPIN_MS): T | undefined {
    if (!Spinner.isOn || !this.backoff.isDue) return void this.backoff.skip();
    let value: T | undefined;
    for (let time = now(), end = time + Math.min(timeoutMs, SPIN_MS); value === undefined && time < end; ) {
      for (const next = time + POLL_MS; time < next; ) time = now();
      value = attempt();
    }
    this.backoff.judge(value !== undefined);
    return value;
  }

  /** Blocks the thread until `attempt` gives a value, or the time is up. */
  block<T>(
    attempt: () => T | undefined,
    wakeSignal: Wakeable,
    timeoutMs: number,
    spins = true,
  ): T | undefined {
    const deadline = now() + timeoutMs;
    let value = spins ? this.spin(attempt, timeoutMs) : undefined;
    for (let left = timeoutMs; value === undefined && left > 0; left = deadline - now()) {
      const since = wakeSignal.listen();
      value = attempt();
      if (value !== undefined) break;
      wakeSignal.block(since, left);
      value = attempt();
    }
    return value;
  }
}
