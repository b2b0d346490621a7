import { BuiltInAllocator } from '../lib/allocation/built-in.js';
import { CustomStore } from '../lib/allocation/custom-store.js';
import type { Ledger } from '../lib/layout/ledger.js';
import type { StoreOpener } from '../lib/ownership/registry.js';
import type { Store } from '../lib/ownership/store.js';
import { thisThread } from '../lib/threads/lineage.js';
import { CachedAllocator } from './cached/index.js';
import { SlabStore } from './cached/slab-store.js';
import { SimpleAllocator, SimpleStore } from './simple.js';

const NO_POOL = new SharedArrayBuffer(0);

function openStore(ledger: Ledger, pool: SharedArrayBuffer = NO_POOL): Store {
  if (ledger.kind === 'cached') return new SlabStore(ledger, thisThread, pool);
  if (ledger.kind === 'simple') return new SimpleStore(ledger, thisThread);
  // Its `obtain` and `recycle` stay on the thread that made it.
  return new CustomStore(ledger, thisThread, undefined);
}

export const builtInOpener: StoreOpener = {
  forRecovery: (ledger) => openStore(ledger),

  forUse(ledger, pool) {
    const store = openStore(ledger, pool);
    // Each constructor makes its allocator the store's owner.
    if (store instanceof SlabStore) new CachedAllocator(undefined, store);
    else if (store instanceof SimpleStore) new SimpleAllocator(undefined, store);
    else new BuiltInAllocator(undefined, store);
    return store;
  },
};
