/**
 * What a thread can do with the scene's cache and channel, as data, so that another real thread can do it too. A
 * value is full of one byte, its stamp. Each call gives a plain result, or its error's code.
 */
import { ok } from 'node:assert';

export const CACHES = {
  roomy: [
    { maxBytes: 4096, maxEntries: 8 },
    { ways: 4, entriesPerBucket: 8 },
  ],
  'two entries': [
    { maxBytes: 4096, maxEntries: 2 },
    { ways: 4, entriesPerBucket: 8 },
  ],
  'three chunks': [
    { maxBytes: 192, maxEntries: 8 },
    { ways: 4, entriesPerBucket: 8 },
  ],
  'two ways': [
    { maxBytes: 4096, maxEntries: 8 },
    { ways: 2, entriesPerBucket: 8 },
  ],
};
export const CAPACITIES = [1, 2];

export function createAttachments({ CacheLayout, ChannelLayout }, ledger) {
  const cacheOf = ([limits, proportions]) =>
    CacheLayout.create(
      ledger,
      'checked',
      { ...limits, ttlMs: Number.POSITIVE_INFINITY },
      { ...proportions, spareEntries: 8, placeholders: 2 },
    ).memory;
  return {
    caches: Object.fromEntries(Object.entries(CACHES).map(([name, spec]) => [name, cacheOf(spec)])),
    channels: Object.fromEntries(
      CAPACITIES.map((capacity) => [capacity, ChannelLayout.create(ledger, capacity).memory]),
    ),
  };
}

/** Gives a thread that has a store the objects that users have. */
export function attach(code, thread, { cache, channel }) {
  const { store } = thread;
  thread.allocator ??= new code.CachedAllocator(undefined, store);
  if (cache) thread.cache ??= new code.SharedCache(undefined, new code.CacheTable(store, cache));
  if (channel) thread.channel ??= new code.Channel(undefined, new code.ChannelQueue(store, channel));
  return thread;
}

export function stampOf(buffer) {
  const bytes = buffer.bytes();
  ok(
    bytes.every((byte) => byte === bytes[0]),
    'live bytes have a second owner',
  );
  return bytes[0];
}

const CALLS = {
  set: ({ cache }, key, stamp, { size = 64, buffer, ...options } = {}) =>
    cache.set(key, buffer ?? new Uint8Array(size).fill(stamp), options),
  get: ({ cache, keep }, key) => keep(cache.get(key)),
  has: ({ cache }, key) => cache.has(key),
  delete: ({ cache }, key) => cache.delete(key),
  clear: ({ cache }) => cache.clear(),
  destroy: ({ cache, channel }) => (cache ?? channel).destroy(),

  /** With `transfer`, the chunk is its own ticket. */
  send({ channel, allocator }, stamp, transfer = true) {
    const buffer = allocator.tryAllocate(64)?.sweep(stamp);
    try {
      return buffer !== undefined && channel.trySend(buffer, { transfer });
    } finally {
      buffer?.free();
    }
  },
  receive: ({ channel, keep }) => keep(channel.tryReceive()),
  close: ({ channel }) => channel.close(),
  isEnded: ({ channel }) => channel.isEnded,
  destroyIfOpen: ({ channel }) => channel._queue.destroyIfOpen(),
};

export function perform(thread, [name, ...args]) {
  try {
    return CALLS[name](thread, ...args);
  } catch (error) {
    if (!/^ERR_(POOL_EXHAUSTED|DISPOSED|CHANNEL_CLOSED)$/.test(error?.code)) throw error;
    return error.code;
  }
}

export function layoutsIn({ CacheLayout, ChannelLayout }, { caches, channels }) {
  const open = (memories, Layout) =>
    Object.fromEntries(Object.entries(memories).map(([name, it]) => [name, new Layout(it)]));
  return { caches: open(caches, CacheLayout), channels: open(channels, ChannelLayout) };
}
