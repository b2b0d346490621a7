import type { Writable } from 'node:stream';
import { LinkedList } from '../../runtime/linked-list.js';

export type Listener = (error?: Error | null) => void;
export type Listeners = LinkedList<Listener>;

/** One listener on a stream that stands for any number, so that neither sends nor requests add up to a warning. */
export interface SharedListener {
  listeners: Listeners;
  /** What `on` returned. Compression middleware listens to its compressor instead, and returns that. */
  emitter: Writable | undefined;
}

const byStream = new WeakMap<Writable, Map<string | symbol, SharedListener>>();

export function listenersOf(stream: Writable, event: string | symbol): Listeners {
  return sharedListenerOf(stream, event).listeners;
}

export function sharedListenerOf(stream: Writable, event: string | symbol): SharedListener {
  let byEvent = byStream.get(stream);
  if (byEvent === undefined) {
    byEvent = new Map();
    byStream.set(stream, byEvent);
  }
  let shared = byEvent.get(event);
  if (shared === undefined) {
    const listeners = new LinkedList<Listener>();
    const emitter = stream.on(event, (error?: unknown) => {
      for (const listener of listeners.values()) listener(error instanceof Error ? error : undefined);
    });
    shared = { listeners, emitter };
    byEvent.set(event, shared);
  }
  return shared;
}
