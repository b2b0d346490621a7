/** The main thread's side of purging: when each pool is swept. No timer here keeps the process alive. */
import { performance } from 'node:perf_hooks';
import { setTimeout } from 'node:timers';
import { add, storeWord } from '../../../lib/layout/atomics.js';
import type { Ledger } from '../../../lib/layout/ledger.js';
import { systemPages } from '../../../lib/memory/madvise.js';
import { checkStack } from '../../../lib/ownership/self-repair.js';
import { hasStopped } from '../../../lib/threads/exits.js';
import { threadsOf } from '../../../lib/threads/seat-table.js';
import { Purging, poolSectionsOf } from '../layout.js';
import { Sweep } from './sweep.js';

const PASSES_IN_A_DELAY = 4;
const MIN_INTERVAL_MS = 10;
const MAX_INTERVAL_MS = 2 ** 31 - 1;
/** The longest that purging holds the event loop, but for its last batch. */
const SLICE_MS = 0.5;

export interface PurgeablePool {
  readonly ledger: Ledger;
  /** Gives nothing once the pool has been dropped. */
  memory(): SharedArrayBuffer | undefined;
}

interface Watch {
  pool: PurgeablePool;
  readonly sweep: Sweep;
  readonly words: Int32Array;
  /** Other threads may keep a pool that this one drops, and would not ask again. */
  retained: SharedArrayBuffer | undefined;
}

/** A pool with nothing left to purge is not here, and costs nothing until it is woken. */
const watches = new Map<number, Watch>();
/** Passes under way, oldest first. */
const passes: Array<Generator<void>> = [];

/** Sweeps the pool until it has nothing left to purge. */
export function watchPool(pool: PurgeablePool, rescans: boolean): void {
  const { ledger } = pool;
  const system = systemPages();
  if (system === undefined) return;
  let watch = watches.get(ledger.id);
  if (watch === undefined) {
    watch = {
      pool,
      sweep: new Sweep(ledger, system),
      words: poolSectionsOf(ledger).purging,
      retained: undefined,
    };
    startPassAfter(MIN_INTERVAL_MS, watch, false);
    watches.set(ledger.id, watch);
  } else if (rescans) watch.sweep.reconsider(performance.now());
  watch.pool = pool;
  // The release may be behind a pass that would otherwise be the last.
  watch.sweep.hasWorkLeft = true;
  retain(watch);
  storeWord(watch.words, Purging.IsAwake, 1);
}

/** Call when a worker has stopped. */
export function letGoOfUnshared(): void {
  for (const watch of watches.values()) retain(watch);
}

export function trimNow(pool: PurgeablePool): void {
  checkStack();
  for (const _ of trimming(pool));
}

export function trimSoon(pool: PurgeablePool): void {
  enqueue(trimming(pool));
}

function* trimming(pool: PurgeablePool): Generator<void> {
  const { ledger } = pool;
  add(poolSectionsOf(ledger).purging, Purging.Trims, 1);
  const system = systemPages();
  if (system !== undefined) yield* new Sweep(ledger, system).pass(pool.memory(), 0, Number.POSITIVE_INFINITY);
}

function retain(watch: Watch): void {
  const isShared = threadsOf(watch.pool.ledger).some(
    (thread) => thread.threadId !== 0 && !hasStopped(thread),
  );
  watch.retained = isShared ? watch.pool.memory() : undefined;
}

function startPassAfter(delayMs: number, watch: Watch, mayBeLast: boolean): void {
  setTimeout(() => enqueue(timedPass(watch, mayBeLast)), delayMs).unref();
}

/** Before it stops it asks to be woken, and then looks once more, so that no release falls between. */
function* timedPass(watch: Watch, mayBeLast: boolean): Generator<void> {
  const { pool, sweep, words } = watch;
  const { id, purgeAfterMs } = pool.ledger;
  if (mayBeLast) {
    add(words, Purging.Sleeps, 1);
    storeWord(words, Purging.IsAwake, 0);
  }
  retain(watch);
  const now = performance.now();
  yield* sweep.pass(pool.memory(), now, now - purgeAfterMs);
  const interval = Math.min(Math.max(purgeAfterMs / PASSES_IN_A_DELAY, MIN_INTERVAL_MS), MAX_INTERVAL_MS);
  if (sweep.hasWorkLeft || !mayBeLast) startPassAfter(interval, watch, !sweep.hasWorkLeft);
  else watches.delete(id);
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
