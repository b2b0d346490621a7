/** Scenes of a cache. All its keys share one bucket. */
import { spoilCount } from './pool-scenes.js';

const PIN = { pin: true };
const LARGE_PIN = { pin: true, size: 128 };

export function cacheScene(name, license, set) {
  return {
    set(w, ...threads) {
      const { attachments } = w;
      attachments.openCache(name, license);
      return set(attachments.by.bind(attachments), ...threads, w);
    },
  };
}

/** Stores a buffer with no copy. Returns the thread's own hold on it. */
function setShared(by, w, thread, key, stamp) {
  const hold = w.keep(thread, w.attachments.attach(thread).allocator.allocate(64).sweep(stamp), stamp);
  by(thread, ['set', key, stamp, { buffer: hold.buffer.acquire(), transfer: true }])();
  return hold;
}

export const CACHE_SCENES = {
  'a cache: a reader': cacheScene('roomy', {}, (by, a, b) => {
    by(b, ['set', 'k', 1])();
    return {
      operations: { get: by(a, ['get', 'k']), has: by(a, ['has', 'k']) },
      rivals: {
        replace: by(b, ['set', 'k', 2]),
        'give its entry and chunk to another key': by(b, ['delete', 'k'], ['set', 'other', 2]),
        destroy: by(b, ['destroy']),
      },
    };
  }),

  'a cache: a reader whose chunk goes to another cache': cacheScene('roomy', {}, (by, a, b, _c, w) => {
    by(b, ['set', 'k', 1])();
    const other = w.attachments.openAnother(b, 'two ways');
    const destroy = by(b, ['destroy']);
    return {
      operations: { get: by(a, ['get', 'k']) },
      rivals: {
        'destroy, and fill the other': () => [destroy(), other.set('k', new Uint8Array(64).fill(2))],
      },
      check: () => w.attachments.openAnother(w.attachments.attach(w.home), 'two ways', false).destroy(),
    };
  }),

  'a cache: two writers': cacheScene('roomy', {}, (by, a, b, c) => {
    by(c, ['set', 'k', 1])();
    return {
      operations: { set: by(a, ['set', 'k', 2]), delete: by(a, ['delete', 'k']) },
      rivals: {
        set: by(b, ['set', 'k', 3]),
        'delete, and set another': by(b, ['delete', 'k'], ['set', 'other', 3]),
      },
    };
  }),

  'a cache: two writers that cross': cacheScene('roomy', {}, (by, a, _b, c) => {
    by(c, ['set', 'k', 1])();
    return {
      operations: { delete: by(a, ['delete', 'k']) },
      rivals: {
        'delete, and set another': {
          calls: [
            ['delete', 'k'],
            ['set', 'other', 3],
          ],
        },
      },
    };
  }),

  'a cache: a late writer': cacheScene('roomy', {}, (by, a, b, c) => {
    by(c, ['set', 'k', 1], ['set', 'other', 2])();
    const lap = by(b, ['set', 'other', 3], ['set', 'k', 4]);
    return {
      operations: { delete: by(a, ['delete', 'k']) },
      rivals: { 'two writes; one more': [lap, by(b, ['get', 'other'])] },
    };
  }),

  'a cache: a destroy': cacheScene('roomy', {}, (by, a, b, c) => {
    by(c, ['set', 'k', 1])();
    return { operations: { set: by(a, ['set', 'k', 2]) }, rivals: { destroy: by(b, ['destroy']) } };
  }),

  'a cache: a destroy that is cut off': cacheScene('roomy', {}, (by, a, b, c) => {
    by(c, ['set', 'k', 1], ['set', 'other', 2])();
    return {
      operations: { destroy: by(a, ['destroy']) },
      rivals: { get: by(b, ['get', 'k']), delete: by(b, ['delete', 'k']) },
    };
  }),

  'a cache: a buffer that others hold too': cacheScene('roomy', {}, (by, a, b, _c, w) => {
    const mine = w.keep(a, w.attachments.attach(a).allocator.allocate(64).sweep(1), 1);
    const theirs = w.receive(b, w.share(mine));
    return {
      operations: { set: by(a, ['set', 'k', 1, { buffer: mine.buffer.acquire(), transfer: true }]) },
      rivals: { release: () => w.release(theirs), share: () => w.share(theirs) },
    };
  }),

  'a cache: a value with no count': cacheScene('roomy', {}, (by, a, b, c, w) => {
    // An unused record below the others lets a reader slip in behind a search.
    const hole = w.transfer(w.give(b));
    const mine = setShared(by, w, a, 'k', 1);
    spoilCount(w, c, mine);
    w.revoke(b, hole);
    const readAndDelete = by(b, ['get', 'k'], ['delete', 'k']);
    return { operations: { release: () => w.release(mine) }, rivals: { 'read, and delete': readAndDelete } };
  }),

  'a cache: eviction': cacheScene('two entries', { mayEvict: true }, (by, a, b, c) => {
    by(c, ['set', 'old', 1], ['set', 'older', 2])();
    return {
      operations: { set: by(a, ['set', 'k', 3]) },
      rivals: { 'pin the victim': by(b, ['set', 'old', 4, PIN]), 'read the victim': by(b, ['get', 'old']) },
    };
  }),

  'a cache: a full bucket': cacheScene('two ways', { mayEvict: true }, (by, a, b, c) => {
    by(c, ['set', 'old', 1], ['set', 'pin', 2, PIN])();
    return {
      operations: { set: by(a, ['set', 'k', 3]) },
      rivals: { 'change places': by(b, ['delete', 'pin'], ['set', 'old', 4, PIN]) },
    };
  }),

  'a cache: a pin that takes most of it': cacheScene('three chunks', {}, (by, a, b, c, w) => {
    w.widen();
    by(c, ['set', 'pin', 1, LARGE_PIN])();
    const replace = ['set', 'pin', 3, LARGE_PIN];
    return {
      operations: { replace: by(a, ['set', 'pin', 2, LARGE_PIN]), delete: by(a, ['delete', 'pin']) },
      rivals: { 'replace it, and add a little': by(b, replace, ['set', 'small', 4]) },
    };
  }),

  'a cache: writers of a pin that cross': cacheScene('three chunks', {}, (by, a, _b, c, w) => {
    w.widen();
    by(c, ['set', 'pin', 1, LARGE_PIN])();
    const [replace, add] = [
      by(a, ['delete', 'pin']),
      by(c, ['set', 'pin', 4, LARGE_PIN], ['set', 'small', 5]),
    ];
    w.attachments.between = add;
    return {
      operations: { delete: replace },
      rivals: { replace: { calls: [['set', 'pin', 3, LARGE_PIN]] } },
    };
  }),
};
