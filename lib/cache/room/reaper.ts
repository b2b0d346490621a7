import type { Store } from '../../ownership/store.js';
import { now } from '../../runtime/clock.js';
import { Alarm } from '../../runtime/time.js';
import { WeakValues } from '../../runtime/weak-values.js';
import { NEVER } from '../table/expiries.js';
import type { CacheTable } from '../table/table.js';
import type { Evictor } from './evictor.js';

/** Waiting at least this long lets expired entries gather. */
const MIN_SLEEP_MS = 1000;
/** A sleep cannot be cancelled, so this bounds how long one outlives its cache. */
const MAX_SLEEP_MS = 60_000;
/** How long it holds the event loop at a time. */
const SLICE_MS = 2;
/** Once an expiry is this far past it takes longer slices, or a busy loop would leave it too few to finish in five seconds. */
const LATE_MS = 2000;
const LATE_SLICE_MS = 50;

/** Timers and waits know a reaper only by its number, so that they keep no cache alive. */
const reapers = new WeakValues<number, Reaper>();
let made = 0;

function calling(number: number, method: 'onAlarm' | 'listen'): () => void {
  return () => reapers.get(number)?.[method]();
}

function reapAllOf(store: Store): void {
  for (const reaper of reapers.values()) if (reaper.table.store === store) reaper.reap(NEVER);
}

/** Gives back a cache's expired memory by itself. It sleeps until the earliest expiry, or until any thread sets an earlier one. */
export class Reaper {
  /** The checkers have no event loop, and call `reap` themselves. */
  static isOn = true;
  private readonly number = made++;
  private readonly alarm = new Alarm();
  private dueAt = NEVER;

  constructor(
    readonly table: CacheTable,
    private readonly evictor: Evictor,
  ) {
    if (!Reaper.isOn) return;
    reapers.set(this.number, this);
    table.store.onTrim = reapAllOf;
    this.listen();
  }

  /** Returns false if the time ran out first. */
  reap(forMs: number): boolean {
    const { table, evictor } = this;
    const end = now() + forMs;
    if (table.isDestroyed || table.entries.expiries.earliest > now()) return true;
    table.settleAbandoned();
    while (now() < end && !table.isDestroyed && evictor.dropExpired(NEVER));
    evictor.keepLimits();
    return now() < end;
  }

  listen(): void {
    const { sooner } = this.table.entries.expiries;
    const since = sooner.listen();
    if (this.table.isDestroyed) return;
    sooner.afterFiring(since, calling(this.number, 'listen'));
    this.sleep(MIN_SLEEP_MS);
  }

  onAlarm(): void {
    this.dueAt = NEVER;
    const isLate = now() - this.table.entries.expiries.earliest > LATE_MS;
    const isDone = this.reap(isLate ? LATE_SLICE_MS : SLICE_MS);
    if (!this.table.isDestroyed) this.sleep(isDone ? MIN_SLEEP_MS : 0);
  }

  private sleep(leastMs: number): void {
    const { earliest } = this.table.entries.expiries;
    if (earliest === NEVER) return;
    const delayMs = Math.min(Math.max(earliest - now(), leastMs), MAX_SLEEP_MS);
    if (now() + delayMs + MIN_SLEEP_MS > this.dueAt) return;
    this.dueAt = now() + delayMs;
    this.alarm.set(delayMs, calling(this.number, 'onAlarm'));
  }
}
