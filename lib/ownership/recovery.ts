/** Watches this thread's workers, and recovers what each held, in every store that this thread knows. */
import { subscribe } from 'node:diagnostics_channel';
import type { Worker } from 'node:worker_threads';
import { birthMarkIn, noteBirth } from './lineage.js';
import type { Store } from './store.js';
import type { Identity } from './threads.js';

const stores = new Map<number, WeakRef<Store>>();
const dropped = new FinalizationRegistry<number>((id) => {
  if (findStore(id) === undefined) stores.delete(id);
});
const watched = new WeakSet<Worker>();
const runningMarks = new Set<number>();
const exitHooks: Array<() => void> = [];

// Unlike process.on('worker'), this is published inside the constructor, so no worker is missed
// and the exit listener here runs before any of the program's.
subscribe('worker_threads', (message) => {
  const { worker } = message as { worker: Worker };
  const mark = noteBirth(worker.threadId);
  runningMarks.add(mark);
  watchWorker(worker, mark);
});

export function watchWorker(worker: Worker, mark?: number): void {
  // By the exit event the id is −1.
  const id = worker.threadId;
  if (id < 0 || watched.has(worker)) return;
  watched.add(worker);
  // Nothing earlier than this event says that the thread, and every thread under it, has stopped.
  worker.prependOnceListener('exit', () => {
    if (mark !== undefined) runningMarks.delete(mark);
    for (const store of knownStores()) {
      recoverWhere(store, (it) => it.threadId === id || it.lineage.includes(id) || hasExited(it));
    }
    for (const hook of exitHooks) hook();
  });
}

/** Runs `hook` after each recovery. */
export function onWorkerExit(hook: () => void): void {
  exitHooks.push(hook);
}

export function addStore(store: Store): void {
  stores.set(store.ledger.id, new WeakRef(store));
  dropped.register(store, store.ledger.id);
  // A handle may outlive the worker that sent it, and be the first that this thread sees of its pool.
  recoverWhere(store, hasExited);
}

export function findStore(id: number): Store | undefined {
  return stores.get(id)?.deref();
}

export function knownStores(): Store[] {
  return [...stores.values()].flatMap((reference) => reference.deref() ?? []);
}

function hasExited({ lineage }: Identity): boolean {
  const mark = birthMarkIn(lineage);
  return mark !== undefined && !runningMarks.has(mark);
}

function recoverWhere(store: Store, isDead: (thread: Identity) => boolean): void {
  for (const occupant of store.threads.occupants()) if (isDead(occupant)) store.recover(occupant);
}
