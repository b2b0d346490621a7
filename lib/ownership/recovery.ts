/** Recovers what each of this thread's workers held, in every allocator that this thread knows. */
import type { Ledger } from '../layout/ledger.js';
import { hasStopped, onWorkerExit } from '../threads/exits.js';
import { threadsOf } from '../threads/seat-table.js';
import { forgetDeserted, knownLedgers, storeFor } from './registry.js';

const hooks: Array<() => void> = [];

onWorkerExit((workerId) => {
  for (const ledger of knownLedgers()) recoverStopped(ledger, workerId);
  for (const hook of hooks) hook();
  forgetDeserted();
});

export function afterRecovery(hook: () => void): void {
  hooks.push(hook);
}

/** Also for a new store: a handle may outlive the worker that sent it, and be the first sight of its pool. */
export function recoverStopped(ledger: Ledger, workerId?: number): void {
  for (const thread of threadsOf(ledger)) if (hasStopped(thread, workerId)) storeFor(ledger).recover(thread);
}
