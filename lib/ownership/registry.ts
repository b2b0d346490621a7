/** The allocators that this thread knows. None is kept alive from here. */
import { threadId } from 'node:worker_threads';
import { Ledger } from '../layout/ledger.js';
import { WeakValues } from '../runtime/weak-values.js';
import { hasStopped } from '../threads/exits.js';
import { threadsOf } from '../threads/seat-table.js';
import type { Store } from './store.js';

/** Makes this thread's store for a ledger that was made elsewhere. */
export interface StoreOpener {
  /** Without its pool, a cached allocator only reports. */
  forUse(ledger: Ledger, pool: SharedArrayBuffer | undefined): Store;
  /** This store has no owner and no memory, and can only recover and revoke. */
  forRecovery(ledger: Ledger): Store;
}

export let opener: StoreOpener;

/** The entry point calls this, as only it knows the strategies. */
export function setOpener(value: StoreOpener): void {
  opener = value;
}

/** Dropped allocators whose ledgers are kept even if no handle on this thread refers to them. */
const MAX_KEPT = 256;

const stores = new WeakValues<number, Store>((id) => {
  if (!sharedLedgers.has(id)) return;
  if (isDeserted(id)) weaken(id);
  else if (keptIds.add(id).size > MAX_KEPT) weaken(keptIds.values().next().value as number);
});
/**
 * Workers may go on using an allocator that this thread has dropped, and only this thread will see
 * them exit. Recovery needs just the ledger, so that is kept; the allocator and its pool are not.
 */
const sharedLedgers = new Map<number, Ledger>();
/** The ids of dropped allocators in `sharedLedgers`, oldest first. */
const keptIds = new Set<number>();
/** The ledgers of older dropped allocators, for as long as a handle refers to them. */
const olderLedgers = new WeakValues<number, SharedArrayBuffer>();

export function addStore(store: Store): void {
  stores.set(store.ledger.id, store);
  keptIds.delete(store.ledger.id);
}

export function findStore(id: number): Store | undefined {
  return stores.get(id);
}

/** The owner of each store that is in use here, and a stand-in for each that was dropped while other threads use it. */
export function knownAllocators(): unknown[] {
  const inUse = stores.values();
  const dropped = knownLedgers().filter((it) => findStore(it.id) === undefined && isUsedElsewhere(it));
  return [...inUse, ...dropped.map((ledger) => opener.forUse(ledger, undefined))].map(({ owner }) => owner);
}

export function noteShared({ ledger }: Store): void {
  sharedLedgers.set(ledger.id, ledger);
}

/** The ledger of each allocator that another thread may have used. */
export function knownLedgers(): Ledger[] {
  const older = olderLedgers.values().map((memory) => new Ledger(memory));
  return [...sharedLedgers.values(), ...older.filter(({ id }) => !sharedLedgers.has(id))];
}

/** The store of a dropped allocator can only recover and revoke. */
export function storeFor(ledger: Ledger): Store {
  return findStore(ledger.id) ?? opener.forRecovery(ledger);
}

/** A store for each allocator that may have handles in flight. */
export function sharedStores(): Store[] {
  return knownLedgers()
    .filter((ledger) => ledger.hasRecords)
    .map(storeFor);
}

/** Call after a recovery. Each worker has a default allocator, whose ledger would otherwise outlast it here. */
export function forgetDeserted(): void {
  for (const id of keptIds) if (isDeserted(id)) weaken(id);
}

/** A simple allocator's memory is the collector's, so nothing is lost if a thread that comes to it later is never recovered. */
function isDeserted(id: number): boolean {
  const ledger = sharedLedgers.get(id) as Ledger;
  return ledger.kind === 'simple' && ledger.creator !== threadId && !isUsedElsewhere(ledger);
}

function isUsedElsewhere(ledger: Ledger): boolean {
  return threadsOf(ledger).some((thread) => thread.threadId !== threadId && !hasStopped(thread));
}

function weaken(id: number): void {
  olderLedgers.set(id, (sharedLedgers.get(id) as Ledger).memory);
  keptIds.delete(id);
  sharedLedgers.delete(id);
}
