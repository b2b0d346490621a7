/**
 * Timers and turns of the event loop, by routes that fake timers leave alone. A callback
 * that is given to a fake is lost when the test ends, and whatever waited for it would wait for ever.
 */
import { scheduler } from 'node:timers/promises';
import { MessageChannel } from 'node:worker_threads';
import { now } from './clock.js';

/** How long promises may go on settling before the event loop gets a turn. */
const TURN_MS = 2;
const MAX_DELAY_MS = 2 ** 31 - 1;

const { waitAsync } = Atomics;
const neverChanges = new Int32Array(new SharedArrayBuffer(4));
const settled = Promise.resolve();

let turn: Promise<void> | undefined;
let turnEndsAt = 0;
let keepers = 0;
let keeper: MessageChannel | undefined;

/** Calls back in a microtask. As with `queueMicrotask`, what it throws is an uncaught exception. */
export function soon(callback: () => void): void {
  settled.then(callback).catch((error) =>
    process.nextTick(() => {
      throw error;
    }),
  );
}

/** Calls back after a delay, which does not keep the process alive. */
export function after(delayMs: number, callback: () => void): void {
  void (
    waitAsync(neverChanges, 0, 0, Math.min(Math.max(delayMs, 1), MAX_DELAY_MS)).value as Promise<unknown>
  ).then(callback);
}

export function nextTurn(): Promise<void> {
  if (turn === undefined) {
    turnEndsAt = now() + TURN_MS;
    turn = scheduler.yield().then(endTurn, endTurn);
  }
  return turn;
}

/** The next turn, once this one has gone on for long. */
export function turnToAwait(): Promise<void> | undefined {
  if (turn !== undefined) return now() > turnEndsAt ? turn : undefined;
  void nextTurn();
  return undefined;
}

function endTurn(): void {
  turn = undefined;
}

/** Keeps the event loop alive until the result is called, which waiting on shared memory does not. */
export function keepAlive(): () => void {
  keeper ??= new MessageChannel();
  const { port1 } = keeper;
  if (keepers++ === 0) port1.ref();
  return () => {
    if (--keepers === 0) port1.unref();
  };
}

/** A timer that is cheap to put off, and holds nothing once it is cleared. It does not keep the process alive. */
export class Alarm {
  private callback: (() => void) | undefined = undefined;
  private dueAt = 0;
  private wakesAt = Number.POSITIVE_INFINITY;

  /** It never calls back on the caller's stack. */
  set(delayMs: number, callback: () => void): void {
    this.callback = callback;
    this.dueAt = now() + delayMs;
    if (this.dueAt < this.wakesAt) this.sleep();
  }

  clear(): void {
    this.callback = undefined;
  }

  private sleep(): void {
    const wakesAt = this.dueAt;
    this.wakesAt = wakesAt;
    after(wakesAt - now(), () => {
      // A sleep cannot be cancelled, so one that an earlier time has replaced does nothing.
      if (this.wakesAt !== wakesAt) return;
      this.wakesAt = Number.POSITIVE_INFINITY;
      if (this.callback !== undefined && now() < this.dueAt) this.sleep();
      else this.callback?.();
    });
  }
}
