/** The main thread's side of purging: when each pool is swept. No timer here keeps the process alive. */
import { add, storeWord } from '../../../lib/layout/atomics.js';
import type { Ledger } from '../../../lib/layout/ledger.js';
import { systemPages } from '../../../lib/memory/madvise.js';
import { pressureFor } from '../../../lib/memory/pressure.js';
import { checkStack } from '../../../lib/ownership/self-repair.js';
import { now } from '../../../lib/runtime/clock.js';
import { after } from '../../../lib/runtime/time.js';
import { hasStopped, onWorkerExit } from '../../../lib/threads/exits.js';
import { threadsOf } from '../../../lib/threads/seat-table.js';
import { Geometry } from '../pool/geometry.js';
import { PageCount, Purging, poolSectionsOf } from '../pool/layout.js';
import { Sweep } from './sweep.js';

const PASSES_IN_A_DELAY = 4;
const MIN_INTERVAL_MS = 10;
/** The longest that purging holds the event loop, but for its last batch. */
const SLICE_MS = 0.5;

interface Watch {
  readonly ledger: Ledger;
  readonly sweep: Sweep;
  /** Nothing can be due before this, so a short program never loads koffi. */
  readonly firstDueAt: number;
  pool: WeakRef<SharedArrayBuffer>;
  /** The pool, while any running worker knows it. Such a worker would not ask again for what it has released. */
  retained: SharedArrayBuffer | undefined;
}

/** A pool with nothing left to purge is not here, and costs nothing until it is woken. */
const watches = new Map<number, Watch>();
/** Passes under way, oldest first. */
const passes: Array<Generator<void>> = [];

onWorkerExit(() => {
  for (const watch of watches.values()) retainIfShared(watch);
});

/** Sweeps the pool until it has nothing left to purge. */
export function watchPool(ledger: Ledger, pool: SharedArrayBuffer, rescans: boolean): void {
  let watch = watches.get(ledger.id);
  if (watch === undefined) {
    watch = {
      ledger,
      sweep: new Sweep(ledger),
      firstDueAt: now() + ledger.purgeAfterMs,
      pool: new WeakRef(pool),
      retained: undefined,
    };
    startPassAfter(MIN_INTERVAL_MS, watch, false);
    watches.set(ledger.id, watch);
  } else if (rescans) watch.sweep.reconsider(now());
  watch.pool = new WeakRef(pool);
  // The release may be behind a pass that would otherwise be the last.
  watch.sweep.hasWorkLeft = true;
  retainIfShared(watch);
  storeWord(poolSectionsOf(ledger).purging, Purging.IsAwake, 1);
}

export function trimNow(ledger: Ledger, pool: SharedArrayBuffer): void {
  checkStack();
  for (const _ of trimming(ledger, pool));
}

export function trimSoon(ledger: Ledger, pool: SharedArrayBuffer): void {
  enqueue(trimming(ledger, pool));
}

function* trimming(ledger: Ledger, pool: SharedArrayBuffer): Generator<void> {
  add(poolSectionsOf(ledger).purging, Purging.Trims, 1);
  const system = systemPages();
  if (system !== undefined) yield* new Sweep(ledger).pass(system, pool, 0, Number.POSITIVE_INFINITY);
}

function retainIfShared(watch: Watch): void {
  const { ledger, retained } = watch;
  const isShared = threadsOf(ledger).some((thread) => thread.threadId !== 0 && !hasStopped(thread));
  watch.retained = isShared ? watch.pool.deref() : undefined;
  if (isShared || retained === undefined) return;
  // That may have been the pool's last reference, so the garbage collector is told what it is worth.
  const touchedPages = poolSectionsOf(ledger).pageCounts[PageCount.Top];
  pressureFor(touchedPages * new Geometry(ledger.maxBytes).pageBytes);
}

function startPassAfter(delayMs: number, watch: Watch, mayBeLast: boolean): void {
  after(delayMs, () => enqueue(timedPass(watch, mayBeLast)));
}

/** Before it stops it asks to be woken, and then looks once more, so that no release falls between. */
function* timedPass(watch: Watch, mayBeLast: boolean): Generator<void> {
  const { ledger, sweep } = watch;
  const isEarly = now() < watch.firstDueAt;
  const system = isEarly ? undefined : systemPages();
  const pool = watch.pool.deref();
  // Where nothing can be purged, the pool stays marked as awake, so that no thread asks again.
  if (system === undefined && !isEarly) return void watches.delete(ledger.id);
  if (mayBeLast || pool === undefined) {
    const { purging } = poolSectionsOf(ledger);
    add(purging, Purging.Sleeps, 1);
    storeWord(purging, Purging.IsAwake, 0);
  }
  retainIfShared(watch);
  const time = now();
  if (pool !== undefined)
    yield* system ? sweep.pass(system, pool, time, time - ledger.purgeAfterMs) : sweep.look(time);
  if (pool === undefined || (mayBeLast && !sweep.hasWorkLeft)) watches.delete(ledger.id);
  else
    startPassAfter(
      Math.max(ledger.purgeAfterMs / PASSES_IN_A_DELAY, MIN_INTERVAL_MS),
      watch,
      !sweep.hasWorkLeft,
    );
}

function enqueue(pass: Generator<void>): void {
  if (passes.push(pass) === 1) after(0, runSlice);
}

function runSlice(): void {
  for (const end = now() + SLICE_MS; passes.length > 0 && now() < end; ) {
    if (passes[0].next().done) passes.shift();
  }
  if (passes.length > 0) after(0, runSlice);
}
