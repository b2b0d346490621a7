/** Recovers what each of this thread's workers held, in every allocator that this thread knows. */
import { hasExited, isAnyWorkerRunning, onWorkerExit } from '../threads/exits.js';
import type { Identity } from '../threads/seat-table.js';
import { forgetDropped, sharedStores } from './registry.js';
import type { Store } from './store.js';

const hooks: Array<(stores: Store[]) => void> = [];

onWorkerExit((hasStopped) => {
  const stores = sharedStores();
  for (const store of stores) recoverWhere(store, hasStopped);
  for (const hook of hooks) hook(stores);
  if (!isAnyWorkerRunning()) forgetDropped(0);
});

export function afterRecovery(hook: (stores: Store[]) => void): void {
  hooks.push(hook);
}

/** A handle may outlive the worker that sent it, and be the first that this thread sees of its pool. */
export function recoverEarlierExits(store: Store): void {
  recoverWhere(store, hasExited);
}

function recoverWhere(store: Store, hasStopped: (thread: Identity) => boolean): void {
  for (const thread of store.threads.list()) if (hasStopped(thread)) store.recover(thread);
}
