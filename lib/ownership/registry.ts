/** The allocators that this thread knows, held weakly. */
import type { Ledger } from '../layout/ledger.js';
import { factory } from './factory.js';
import type { Store } from './store.js';

/** Dropped allocators whose ledgers are kept. The oldest go first. */
const MAX_DORMANT = 256;

const stores = new Map<number, WeakRef<Store>>();
/**
 * Workers may go on using an allocator that this thread has dropped, and only this thread will see
 * them exit. Recovery needs just the ledger, so that is kept; the allocator and its pool are not.
 */
const sharedLedgers = new Map<number, Ledger>();
const dropped = new FinalizationRegistry<number>((id) => {
  if (findStore(id) === undefined) stores.delete(id);
  if (sharedLedgers.size - stores.size > MAX_DORMANT) forgetDropped(MAX_DORMANT);
});

export function addStore(store: Store): void {
  stores.set(store.ledger.id, new WeakRef(store));
  dropped.register(store, store.ledger.id);
}

export function findStore(id: number): Store | undefined {
  return stores.get(id)?.deref();
}

export function noteShared({ ledger }: Store): void {
  if (!sharedLedgers.has(ledger.id)) sharedLedgers.set(ledger.id, ledger);
}

/** A store for each allocator that another thread may have used. One that was dropped can only recover. */
export function sharedStores(): Store[] {
  return [...sharedLedgers].map(([id, ledger]) => findStore(id) ?? factory.openLedger(ledger));
}

export function forgetDropped(keep: number): void {
  const ids = [...sharedLedgers.keys()].filter((id) => findStore(id) === undefined);
  for (const id of ids.slice(0, Math.max(ids.length - keep, 0))) sharedLedgers.delete(id);
}
