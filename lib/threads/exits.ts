/** Watches this thread's workers. A thread counts as stopped only on evidence that it has. */
import { subscribe } from 'node:diagnostics_channel';
import { errorMonitor } from 'node:events';
import type { Worker } from 'node:worker_threads';
import { warnOnce } from '../errors.js';
import { births } from './lineage.js';
import type { Identity } from './seat-table.js';

type ExitListener = (workerId: number) => void;
/** A worker that is older than slabpool has no birth mark. */
type WatchListener = (workerId: number, birthMark: number | undefined) => void;

/** Deno emits `exit` while a terminated worker still runs. */
const EXIT_IS_EVIDENCE = process.versions.deno === undefined;
/** Only Node is known to reset a worker's id after its thread has been joined, and no sooner. */
const RESET_ID_IS_EVIDENCE = EXIT_IS_EVIDENCE && process.versions.bun === undefined;

const watched = new WeakSet<Worker>();
/** Stopped workers that were older than slabpool, and so have no birth mark. */
const stoppedUnmarked = new Set<number>();
const exitListeners: ExitListener[] = [];
const watchListeners: WatchListener[] = [];

// Unlike process.on('worker'), this is published inside the constructor, so no worker is missed
// and the listeners here run before any of the program's.
subscribe('worker_threads', (message) => {
  const { worker } = message as { worker: Worker };
  births.noteBirth(worker);
  watch(worker, true);
});

export function watchWorker(worker: Worker): void {
  watch(worker, false);
}

/** Calls back when a worker, and so every thread under it, has stopped. */
export function onWorkerExit(listener: ExitListener): void {
  exitListeners.push(listener);
}

export function onWorkerWatched(listener: WatchListener): void {
  watchListeners.push(listener);
}

/** Whether the thread is, or is under, the given worker or one that stopped earlier. */
export function hasStopped({ threadId, lineage }: Identity, workerId = Number.NaN): boolean {
  const isStopped = (id: number): boolean => id === workerId || stoppedUnmarked.has(id);
  return isStopped(threadId) || lineage.some(isStopped) || births.hasStopped(lineage);
}

function watch(worker: Worker, hasMark: boolean): void {
  // By the exit event the id is −1.
  const id = worker.threadId;
  if (id < 0 || watched.has(worker)) return;
  watched.add(worker);
  let isOver = false;
  const onStop = (): void => {
    if (isOver) return;
    isOver = true;
    births.noteStop(worker);
    if (!hasMark) stoppedUnmarked.add(id);
    for (const listener of exitListeners) listener(id);
  };
  worker.prependOnceListener('exit', EXIT_IS_EVIDENCE ? onStop : warnOfNoRecovery);
  // Node reports some deaths as an `error` just before `exit`. If that throws, `exit` never comes.
  if (RESET_ID_IS_EVIDENCE) worker.prependListener(errorMonitor, () => worker.threadId < 0 && onStop());
  for (const listener of watchListeners) listener(id, births.markOf(worker));
}

function warnOfNoRecovery(): void {
  warnOnce(
    'SLABPOOL_NO_RECOVERY',
    'Deno reports an exit while the worker may still run, so the buffers that a worker leaves are not ' +
      'recovered. Release them before it ends.',
  );
}
