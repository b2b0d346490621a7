/** The main thread's side of purging: when each pool is swept. No timer here keeps the process alive. */
import { performance } from 'node:perf_hooks';
import { setTimeout } from 'node:timers';
import { add } from '../../../lib/layout/atomics.js';
import type { Ledger } from '../../../lib/layout/ledger.js';
import { systemPages } from '../../../lib/memory/madvise.js';
import { checkStack } from '../../../lib/ownership/self-repair.js';
import { Purging, poolSectionsOf } from '../layout.js';
import { Sweep } from './sweep.js';

const PASSES_IN_A_DELAY = 4;
const MIN_INTERVAL_MS = 10;
const MAX_INTERVAL_MS = 2 ** 31 - 1;
/** The longest that purging holds the event loop, but for its last batch. */
const SLICE_MS = 1;

export interface PurgeablePool {
  readonly ledger: Ledger;
  /** Gives nothing once the pool has been dropped. */
  memory(): SharedArrayBuffer | undefined;
}

/** The pools that are being watched. One with nothing left to purge costs nothing until it is woken. */
const sweeps = new Map<number, Sweep>();
/** Passes under way, oldest first. */
const passes: Array<Generator<void>> = [];

/** Sweeps the pool until it has nothing left to purge. */
export function watchPool(pool: PurgeablePool, rescans: boolean): void {
  const { ledger } = pool;
  const running = sweeps.get(ledger.id);
  if (running !== undefined) {
    if (rescans) running.reconsider(performance.now());
    // The release may be behind a pass that would otherwise be the last.
    running.hasWorkLeft = true;
    return;
  }
  const system = systemPages();
  if (system === undefined) return;
  const sweep = new Sweep(ledger, system);
  startPassAfter(MIN_INTERVAL_MS, pool, sweep, false);
  sweeps.set(ledger.id, sweep);
}

export function trimNow(pool: PurgeablePool): void {
  checkStack();
  for (const _ of trimming(pool));
}

export function trimSoon(pool: PurgeablePool): void {
  enqueue(trimming(pool));
}

function* trimming({ ledger, memory }: PurgeablePool): Generator<void> {
  add(poolSectionsOf(ledger).purging, Purging.Trims, 1);
  const system = systemPages();
  if (system !== undefined) yield* new Sweep(ledger, system).pass(memory(), 0, Number.POSITIVE_INFINITY);
}

function startPassAfter(delayMs: number, pool: PurgeablePool, sweep: Sweep, mayBeLast: boolean): void {
  setTimeout(() => enqueue(timedPass(pool, sweep, mayBeLast)), delayMs).unref();
}

/** Before it stops it asks to be woken, and then looks once more, so that no release falls between. */
function* timedPass(pool: PurgeablePool, sweep: Sweep, mayBeLast: boolean): Generator<void> {
  const { id, purgeAfterMs } = pool.ledger;
  if (mayBeLast) add(poolSectionsOf(pool.ledger).purging, Purging.Sleeps, 1);
  const now = performance.now();
  yield* sweep.pass(pool.memory(), now, now - purgeAfterMs);
  const interval = Math.min(Math.max(purgeAfterMs / PASSES_IN_A_DELAY, MIN_INTERVAL_MS), MAX_INTERVAL_MS);
  if (sweep.hasWorkLeft || !mayBeLast) startPassAfter(interval, pool, sweep, !sweep.hasWorkLeft);
  else sweeps.delete(id);
}

function enqueue(pass: Generator<void>): void {
  if (passes.push(pass) === 1) setTimeout(runSlice).unref();
}

function runSlice(): void {
  for (const end = performance.now() + SLICE_MS; passes.length > 0 && performance.now() < end; ) {
    if (passes[0].next().done) passes.shift();
  }
  if (passes.length > 0) setTimeout(runSlice).unref();
}
