/**
 * Allocators are built on buffers and stores, so those layers import only their type. They reach
 * one that exists through `store.allocator`, and have one made through this factory.
 */
import type { Allocator } from '../allocation/allocator.js';
import type { Ledger } from '../layout/ledger.js';
import type { Store } from './store.js';

export interface AllocatorFactory {
  isAllocator(value: unknown): value is Allocator;
  createDefault(): Allocator;
  /** This thread's allocator for a ledger that was made elsewhere. Returns its store. */
  attach(ledger: Ledger, pool: SharedArrayBuffer | undefined): Store;
  /** A store with no allocator and no memory, which can only recover and revoke. */
  openLedger(ledger: Ledger): Store;
}

export let factory: AllocatorFactory;

/** The entry point calls this, as only it knows the strategies. */
export function setFactory(value: AllocatorFactory): void {
  factory = value;
}
