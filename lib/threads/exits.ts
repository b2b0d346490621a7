/** Watches this thread's workers, and says which threads have stopped. */
import { subscribe } from 'node:diagnostics_channel';
import type { Worker } from 'node:worker_threads';
import { birthMarkIn, noteBirth } from './lineage.js';
import type { Identity } from './seat-table.js';

/** Is given a test for the threads that are now known to have stopped. */
type ExitListener = (hasStopped: (thread: Identity) => boolean) => void;

const watched = new WeakSet<Worker>();
/** The id of each watched worker that is running, and its birth mark if it has one. */
const running = new Map<number, number | undefined>();
const listeners: ExitListener[] = [];

// Unlike process.on('worker'), this is published inside the constructor, so no worker is missed
// and the exit listener here runs before any of the program's.
subscribe('worker_threads', (message) => {
  const { worker } = message as { worker: Worker };
  watchWorker(worker);
  running.set(worker.threadId, noteBirth(worker.threadId));
});

export function watchWorker(worker: Worker): void {
  // By the exit event the id is −1.
  const id = worker.threadId;
  if (id < 0 || watched.has(worker)) return;
  watched.add(worker);
  running.set(id, undefined);
  // Nothing earlier than this event says that the thread, and every thread under it, has stopped.
  worker.prependOnceListener('exit', () => {
    running.delete(id);
    for (const listener of listeners)
      listener((it) => it.threadId === id || it.lineage.includes(id) || hasExited(it));
  });
}

export function onWorkerExit(listener: ExitListener): void {
  listeners.push(listener);
}

export function isAnyWorkerRunning(): boolean {
  return running.size > 0;
}

export function hasExited({ lineage }: Identity): boolean {
  const mark = birthMarkIn(lineage);
  return mark !== undefined && ![...running.values()].includes(mark);
}
