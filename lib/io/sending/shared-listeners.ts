import type { Writable } from 'node:stream';
import { LinkedList } from '../../runtime/linked-list.js';

export type Listener = (error?: Error | null) => void;
export type Listeners = LinkedList<Listener>;

/** One listener on a stream that stands for any number, so that neither sends nor requests add up to a warning. */
export interface Relay {
  listeners: Listeners;
  /** What `on` returned. Compression middleware listens to its compressor instead, and returns that. */
  emitter: Writable | undefined;
}

const relays = new WeakMap<Writable, Map<string | symbol, Relay>>();

export function listenersOf(stream: Writable, event: string | symbol): Listeners {
  return relayOf(stream, event).listeners;
}

export function relayOf(stream: Writable, event: string | symbol): Relay {
  let byEvent = relays.get(stream);
  if (byEvent === undefined) {
    byEvent = new Map();
    relays.set(stream, byEvent);
  }
  let relay = byEvent.get(event);
  if (relay === undefined) {
    const listeners = new LinkedList<Listener>();
    const emitter = stream.on(event, (error?: unknown) => {
      for (const listener of listeners.values()) listener(error instanceof Error ? error : undefined);
    });
    relay = { listeners, emitter };
    byEvent.set(event, relay);
  }
  return relay;
}
