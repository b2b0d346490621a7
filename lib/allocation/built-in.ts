import { failure } from '../errors.js';
import type { Kind, Ledger } from '../layout/ledger.js';
import { registerKind } from '../ownership/registry.js';
import type { Store } from '../ownership/store.js';
import { Allocator, type AllocatorOptions, STORE } from './allocator.js';

/** An allocator that runs on every thread, and so brings a whole store in place of the two methods. */
export class BuiltInAllocator extends Allocator {
  protected obtain(): never {
    throw failure(
      'ERR_BAD_ALLOCATOR',
      'a built-in allocator has no obtain() or recycle(). Extend Allocator.',
    );
  }

  protected recycle(): never {
    return this.obtain();
  }
}

/** @internal Options with a store: the one that they bring, if a handle is being attached, or a new one. */
export function withStore<S extends Store>(
  options: AllocatorOptions | undefined,
  create: () => S,
): AllocatorOptions & { [STORE]: S } {
  return { onLeak: options?.onLeak, [STORE]: (options as { [STORE]?: S } | undefined)?.[STORE] ?? create() };
}

/** @internal Says how a thread opens allocators of this kind that were made elsewhere. */
export function attachWith(
  kind: Kind,
  Face: new (options: AllocatorOptions) => Allocator,
  open: (ledger: Ledger, pool: SharedArrayBuffer) => Store,
): void {
  // The store keeps its allocator.
  registerKind(kind, { open, attach: (store) => new Face(withStore(undefined, () => store)) });
}
