/** The allocators that this thread knows. None is kept alive from here. */
import { Ledger } from '../layout/ledger.js';
import { factory } from './factory.js';
import type { Store } from './store.js';

/** Dropped allocators whose ledgers are kept even if no handle on this thread refers to them. */
const MAX_KEPT = 256;

const stores = new Map<number, WeakRef<Store>>();
/**
 * Workers may go on using an allocator that this thread has dropped, and only this thread will see
 * them exit. Recovery needs just the ledger, so that is kept; the allocator and its pool are not.
 */
const sharedLedgers = new Map<number, Ledger | WeakRef<SharedArrayBuffer>>();
/** Of dropped allocators, oldest first. */
const keptIds = new Set<number>();

const dropped = new FinalizationRegistry<number>((id) => {
  if (findStore(id) !== undefined) return;
  stores.delete(id);
  if (sharedLedgers.has(id) && keptIds.add(id).size > MAX_KEPT) weakenOldest();
});
const unreachable = new FinalizationRegistry<number>((id) => {
  if (ledgerOf(id) === undefined) sharedLedgers.delete(id);
});

export function addStore(store: Store): void {
  const { id } = store.ledger;
  stores.set(id, new WeakRef(store));
  keptIds.delete(id);
  dropped.register(store, id);
}

export function findStore(id: number): Store | undefined {
  return stores.get(id)?.deref();
}

export function noteShared({ ledger }: Store): void {
  sharedLedgers.set(ledger.id, ledger);
}

/** The ledger of each allocator that another thread may have used. */
export function knownLedgers(): Ledger[] {
  return [...sharedLedgers.keys()].flatMap((id) => ledgerOf(id) ?? []);
}

/** That of a dropped allocator can only recover and revoke. */
export function storeFor(ledger: Ledger): Store {
  return findStore(ledger.id) ?? factory.openLedger(ledger);
}

/** A store for each allocator that may have handles in flight. */
export function sharedStores(): Store[] {
  return knownLedgers()
    .filter((ledger) => ledger.hasRecords)
    .map(storeFor);
}

function ledgerOf(id: number): Ledger | undefined {
  const entry = sharedLedgers.get(id);
  if (!(entry instanceof WeakRef)) return entry;
  const memory = entry.deref();
  return memory && new Ledger(memory);
}

function weakenOldest(): void {
  const [id] = keptIds;
  keptIds.delete(id);
  const { memory } = ledgerOf(id) as Ledger;
  sharedLedgers.set(id, new WeakRef(memory));
  unreachable.register(memory, id);
}
