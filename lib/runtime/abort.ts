import { addAbortListener } from 'node:events';
import { LinkedList } from './linked-list.js';

const bySignal = new WeakMap<AbortSignal, { listeners: LinkedList<() => void>; subscription: Disposable }>();

/**
 * Listens for an abort until the result is called. All share one listener on the signal, since Node
 * warns of many, and walks them all to add one.
 */
export function onAbort(signal: AbortSignal, listener: () => void): () => void {
  const shared = bySignal.get(signal) ?? subscribe(signal);
  const link = shared.listeners.add(listener);
  return () => {
    link.remove();
    if (!shared.listeners.isEmpty || bySignal.get(signal) !== shared) return;
    bySignal.delete(signal);
    shared.subscription[Symbol.dispose]();
  };
}

function subscribe(signal: AbortSignal): { listeners: LinkedList<() => void>; subscription: Disposable } {
  const listeners = new LinkedList<() => void>();
  const subscription = addAbortListener(signal, () => {
    bySignal.delete(signal);
    for (let link = listeners.first; link !== undefined; link = listeners.first) {
      link.remove();
      link.value();
    }
  });
  const shared = { listeners, subscription };
  bySignal.set(signal, shared);
  return shared;
}
