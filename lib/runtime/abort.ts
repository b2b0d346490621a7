import { addAbortListener, type EventEmitter } from 'node:events';
import { LinkedList } from './linked-list.js';

/** piscina takes an emitter of `'abort'` as a signal too. */
export type Abortable = AbortSignal | (EventEmitter & { aborted?: boolean; reason?: unknown });

interface Subscription {
  readonly listeners: LinkedList<() => void>;
  end(): void;
}

const bySignal = new WeakMap<Abortable, Subscription>();

/**
 * Listens for an abort until the result is called. All share one listener on the signal, since Node
 * warns of many, and walks them all to add one.
 */
export function onAbort(signal: Abortable, listener: () => void): () => void {
  const shared = bySignal.get(signal) ?? subscribe(signal);
  const link = shared.listeners.add(listener);
  return () => {
    link.remove();
    if (!shared.listeners.isEmpty || bySignal.get(signal) !== shared) return;
    bySignal.delete(signal);
    shared.end();
  };
}

export function isEmitter(signal: unknown): signal is EventEmitter {
  const { once, off } = (signal ?? {}) as Partial<EventEmitter>;
  return typeof once === 'function' && typeof off === 'function';
}

function subscribe(signal: Abortable): Subscription {
  const listeners = new LinkedList<() => void>();
  const callAll = (): void => {
    bySignal.delete(signal);
    for (let link = listeners.first; link !== undefined; link = listeners.first) {
      link.remove();
      link.value();
    }
  };
  const isTarget = 'addEventListener' in signal;
  // What addAbortListener returns needs Symbol.dispose, which a vm context lacks on Node 20 and 22.
  if (isTarget) addAbortListener(signal, callAll);
  else signal.once('abort', callAll);
  const end = (): unknown =>
    isTarget ? signal.removeEventListener('abort', callAll) : signal.off('abort', callAll);
  const shared = { listeners, end };
  bySignal.set(signal, shared);
  return shared;
}
