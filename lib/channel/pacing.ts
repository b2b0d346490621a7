/** When a thread that uses a channel keeps the processor, and when it gives way. */
import { performance } from 'node:perf_hooks';
import { setImmediate } from 'node:timers';
import type { WakeSignal } from '../layout/wake-signal.js';

/** A little longer than it takes to put a thread to sleep and wake it. */
const SPIN_MS = 0.1;
/** Looking less often lets a few buffers gather, and leaves the other side its cache lines. */
const POLL_MS = 0.002;
const MAX_SKIPPED_SPINS = 64;
const TURN_MS = 2;

/** Tries for a moment before a thread sleeps, for as long as that tends to pay. */
export class Spinner {
  static isOn = true;
  private skips = 0;
  private penalty = 1;

  spin<T>(attempt: () => T | undefined, timeoutMs = SPIN_MS): T | undefined {
    if (!Spinner.isOn || this.skips-- > 0) return undefined;
    for (let now = performance.now(), end = now + Math.min(timeoutMs, SPIN_MS); now < end; ) {
      for (const next = now + POLL_MS; now < next; ) now = performance.now();
      const value = attempt();
      if (value === undefined) continue;
      this.skips = 0;
      this.penalty = 1;
      return value;
    }
    this.skips = this.penalty;
    this.penalty = Math.min(2 * this.penalty, MAX_SKIPPED_SPINS);
    return undefined;
  }

  /** Blocks the thread until `attempt` gives a value, or the time is up. */
  block<T>(attempt: () => T | undefined, wakeSignal: WakeSignal, timeoutMs: number): T | undefined {
    const deadline = performance.now() + timeoutMs;
    let value = this.spin(attempt, timeoutMs);
    for (let left = timeoutMs; value === undefined && left > 0; left = deadline - performance.now()) {
      const since = wakeSignal.listen();
      value = attempt();
      if (value !== undefined) break;
      wakeSignal.block(since, left);
      value = attempt();
    }
    return value;
  }
}

let turnEndsAt: number | undefined;
let nextTurn: Promise<void>;

/**
 * Once this turn of the event loop has gone on for long, a promise of the next. Ask before a buffer
 * moves: this can overflow the stack, and must not do so between the move and telling the caller.
 */
export function turnToAwait(): Promise<void> | undefined {
  const now = performance.now();
  if (turnEndsAt === undefined) startTurn(now);
  else if (now > turnEndsAt) return nextTurn;
  return undefined;
}

/** `value`, or a promise of it if this turn has gone on for long. For callbacks of promises. */
export function inTurn<T>(value: T): T | Promise<T> {
  return turnToAwait()?.then(() => value) ?? value;
}

function startTurn(now: number): void {
  let endTurn: () => void;
  nextTurn = new Promise((resolve) => {
    endTurn = resolve;
  });
  setImmediate(() => {
    turnEndsAt = undefined;
    endTurn();
  });
  turnEndsAt = now + TURN_MS;
}
