/** Watches this thread's workers, and recovers what each held, in every allocator that this thread knows. */
import { subscribe } from 'node:diagnostics_channel';
import type { Worker } from 'node:worker_threads';
import { birthMarkIn, noteBirth } from '../threads/lineage.js';
import type { Identity } from '../threads/seat-table.js';
import { forgetDropped, sharedStores } from './registry.js';
import type { Store } from './store.js';

const watched = new WeakSet<Worker>();
/** The id of each watched worker that is running, and its birth mark if it has one. */
const running = new Map<number, number | undefined>();
const exitHooks: Array<(stores: Store[]) => void> = [];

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
    const stores = sharedStores();
    for (const store of stores)
      recoverWhere(store, (it) => it.threadId === id || it.lineage.includes(id) || hasExited(it));
    for (const hook of exitHooks) hook(stores);
    if (running.size === 0) forgetDropped(0);
  });
}

/** Runs `hook` after each recovery. */
export function onWorkerExit(hook: (stores: Store[]) => void): void {
  exitHooks.push(hook);
}

/** A handle may outlive the worker that sent it, and be the first that this thread sees of its pool. */
export function recoverEarlierExits(store: Store): void {
  recoverWhere(store, hasExited);
}

function hasExited({ lineage }: Identity): boolean {
  const mark = birthMarkIn(lineage);
  return mark !== undefined && ![...running.values()].includes(mark);
}

function recoverWhere(store: Store, isDead: (thread: Identity) => boolean): void {
  for (const thread of store.threads.list()) if (isDead(thread)) store.recover(thread);
}
