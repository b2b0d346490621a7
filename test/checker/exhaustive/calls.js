/**
 * What a thread can do with the scene's cache and channel, as data, so that another real thread can do it too. A
 * value is full of one byte, its stamp. Each call gives a plain result, or its error's code.
 */
import { ok } from 'node:assert';
import { BRIEF_MS } from '../history.js';
import { clock } from './stepper.js';

const NEVER = Number.POSITIVE_INFINITY;
const RESIDENT = 4;
const filledWith = (stamp, size = 64) => new Uint8Array(size).fill(stamp);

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
  set: ({ cache }, key, stamp, { size, buffer, isBrief, ...options } = {}) =>
    cache.set(key, buffer ?? filledWith(stamp, size), { ...options, ttlMs: isBrief ? BRIEF_MS : undefined }),
  get: ({ cache, keep }, key) => keep(cache.get(key)),
  getBytes({ cache }, key) {
    const bytes = cache.getBytes(key);
    return bytes && stampOf({ bytes: () => bytes });
  },
  getNumber: ({ cache }, key) => Number(cache.getText(key) ?? 0) || undefined,
  update(thread, key, stamp) {
    let last;
    thread.cache.update(key, (lent) => {
      last = lent && stampOf(lent);
      thread.lent = [...(thread.lent ?? []), last];
      return stamp === undefined ? null : filledWith(stamp);
    });
    return last;
  },
  /** A write that finds another entry than it expected. */
  beOvertaken({ cache: { _cacheParts: parts } }, key, stamp) {
    const item = parts.writer.itemOf(key, filledWith(stamp), { kind: RESIDENT, expiresAt: NEVER }, true);
    parts.writer.store(item, () => false);
  },
  increment: ({ cache }, key) => cache.increment(key),
  touch: ({ cache }, key) => cache.touch(key),
  advance: () => void (clock.ms += 2 * BRIEF_MS),
  reap: ({ cache }) => void cache._cacheParts.reaper.reap(NEVER),
  move({ cache: { _cacheParts: parts } }, key) {
    const seen = parts.table.see(key);
    if (seen?.bounds !== undefined) parts.mover.move(seen);
    parts.evictor.keepLimits();
  },
  evict({ cache: { _cacheParts: parts } }, key) {
    const seen = parts.table.see(key);
    if (seen !== undefined) parts.evictor.evict(seen);
  },

  /** The checker never yields, so a `fetch` goes only as far as its load or its wait, and these two calls end its load. */
  fetch(thread, key, _stamp, { takesOver, refreshes } = {}) {
    const { loader, notes, reader } = thread.cache._cacheParts;
    let [outcome, borrowed] = ['waiting'];
    reader.borrow = (seen) => (borrowed = Object.getPrototypeOf(reader).borrow.call(reader, seen));
    notes.begin = (...given) => (thread.note = Object.getPrototypeOf(notes).begin.apply(notes, given));
    const load = () => (outcome = 'loading') && new Promise(() => {});
    const options = { refreshAheadMs: refreshes ? 2 * BRIEF_MS : 0, takeOverMs: takesOver ? 0 : NEVER };
    const result = loader.fetch({ key, load, options: {}, ...options });
    if (!(result instanceof Promise)) return thread.keep(result);
    result.catch(() => {});
    // A value that came just after the miss is in the promise.
    return borrowed?.isReleased === false && !thread.isDead ? thread.keep(borrowed) : outcome;
  },
  finishLoad({ cache, note, keep }, key, stamp) {
    const { loader, writer } = cache._cacheParts;
    if (note)
      keep(
        loader.keep(writer.itemOf(key, filledWith(stamp), { kind: RESIDENT, expiresAt: NEVER }, true), note),
      );
  },
  failLoad: ({ cache, note }, key) => void (note && cache._cacheParts.notes.end(key, note, false)),
  /** What the event loop does for a thread's waiters once their signal has fired. */
  wake({ cache }) {
    const { waits } = cache._cacheParts.loader;
    for (const line of waits.lines.flat()) waits.serve(line);
  },

  isAmongKeys: ({ cache }, key) => [...cache.keys()].includes(key),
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
  /** One look of a `flush`: whether it would end now. */
  flush: ({ channel: { _queue: queue } }) =>
    queue.lastSent() === undefined || queue.isReceived(queue.lastSent()),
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
