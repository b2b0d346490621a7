/** Recovers what each of this thread's workers held, in every allocator that this thread knows. */
import type { Ledger } from '../layout/ledger.js';
import { hasStopped, onWorkerExit } from '../threads/exits.js';
import { threadsOf } from '../threads/seat-table.js';
import { knownLedgers, sharedStores, storeFor } from './registry.js';
import type { Store } from './store.js';

const hooks: Array<(stores: Store[]) => void> = [];

onWorkerExit((workerId) => {
  for (const ledger of knownLedgers()) recoverStopped(ledger, workerId);
  const stores = sharedStores();
  for (const hook of hooks) hook(stores);
});

export function afterRecovery(hook: (stores: Store[]) => void): void {
  hooks.push(hook);
}

/** Also for a new store: a handle may outlive the worker that sent it, and be the first sight of its pool. */
export function recoverStopped(ledger: Ledger, workerId?: number): void {
  for (const thread of threadsOf(ledger)) if (hasStopped(thread, workerId)) storeFor(ledger).recover(thread);
}
