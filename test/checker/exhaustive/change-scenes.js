/** Scenes of moves, expiries, changes and loads. */
import { cacheScene } from './cache-scenes.js';

const BRIEF = { isBrief: true };
const PIN = { pin: true };
const MAY_EVICT = { mayEvict: true };

/** Each kind of write to the key `k`, whose value is stamp 1. */
const writesOf = (by, thread) => ({
  set: by(thread, ['set', 'k', 7]),
  'delete, and set another': by(thread, ['delete', 'k'], ['set', 'other', 7]),
  update: by(thread, ['update', 'k', 7]),
  touch: by(thread, ['touch', 'k']),
});

export const CHANGE_SCENES = {
  'a move': cacheScene('roomy', {}, (by, a, b, c) => {
    by(c, ['set', 'k', 1, PIN])();
    const others = { get: by(b, ['get', 'k']), move: by(b, ['move', 'k']), destroy: by(b, ['destroy']) };
    return { operations: { move: by(a, ['move', 'k']) }, rivals: { ...writesOf(by, b), ...others } };
  }),

  'a move under a reader or a writer': cacheScene('roomy', {}, (by, a, b, c) => {
    by(c, ['set', 'k', 1])();
    return {
      operations: {
        get: by(a, ['get', 'k']),
        getBytes: by(a, ['getBytes', 'k']),
        delete: by(a, ['delete', 'k']),
      },
      rivals: { 'move, and use the old chunk': by(b, ['move', 'k'], ['set', 'other', 2]) },
    };
  }),

  'a move that empties a window': cacheScene('roomy', { mayRefuse: true }, (by, a, b, c, w) => {
    by(c, ['set', 'gone', 3], ['set', 'k', 1, PIN], ['set', 'other', 2, PIN], ['delete', 'gone'])();
    const { mover } = w.attachments.attach(a).cache._cacheParts;
    // The pool's last four pages are the only ones in use.
    mover.windows.hand = 1020;
    return {
      operations: { 'make room': () => mover.makeRoom(384) },
      rivals: { set: by(b, ['set', 'other', 7, PIN]), allocate: () => w.allocate(b, 64) },
    };
  }),

  'an expiry': cacheScene('roomy', {}, (by, a, b, c) => {
    by(c, ['set', 'k', 1, BRIEF])();
    return {
      operations: { touch: by(a, ['touch', 'k']), move: by(a, ['move', 'k']) },
      rivals: { get: by(b, ['advance'], ['get', 'k']), has: by(b, ['advance'], ['has', 'k']) },
    };
  }),

  'an expiry that is reaped': cacheScene('roomy', {}, (by, a, b, c) => {
    by(c, ['set', 'k', 1, BRIEF], ['advance'])();
    return {
      operations: { reap: by(a, ['reap']), get: by(a, ['get', 'k']) },
      rivals: { 'use its entry again': by(b, ['delete', 'k'], ['set', 'k', 2, BRIEF]) },
    };
  }),

  'a change': cacheScene('roomy', {}, (by, a, b, c) => {
    by(c, ['set', 'k', 1])();
    return {
      operations: {
        update: by(a, ['update', 'k', 2]),
        remove: by(a, ['update', 'k']),
        touch: by(a, ['touch', 'k']),
      },
      rivals: { set: by(b, ['set', 'k', 7]), 'use its entry again': by(b, ['delete', 'k'], ['set', 'k', 7]) },
    };
  }),

  'a change of a counter': cacheScene('roomy', {}, (by, a, b, c) => {
    by(c, ['increment', 'n'])();
    return {
      operations: { old: by(a, ['increment', 'n']), new: by(a, ['increment', 'm']) },
      rivals: { 'add to both': by(b, ['increment', 'n'], ['increment', 'm']) },
    };
  }),

  'a load that begins': cacheScene('roomy', {}, (by, a, b) => ({
    operations: { fetch: by(a, ['fetch', 'k', 1], ['finishLoad', 'k', 1]) },
    rivals: { fetch: by(b, ['fetch', 'k', 2]), set: by(b, ['set', 'k', 2]), delete: by(b, ['delete', 'k']) },
  })),

  'a load that ends': cacheScene('roomy', {}, (by, a, b, c) => {
    by(a, ['fetch', 'k', 1])();
    by(c, ['fetch', 'k', 3])();
    return {
      operations: { finish: by(a, ['finishLoad', 'k', 1]), fail: by(a, ['failLoad', 'k', 1]) },
      rivals: {
        'delete, and load again': by(b, ['delete', 'k'], ['fetch', 'k', 2]),
        'take over': by(b, ['fetch', 'k', 2, { takesOver: true }], ['finishLoad', 'k', 2]),
      },
    };
  }),

  'a load that is waited for': cacheScene('roomy', {}, (by, a, b) => {
    by(b, ['fetch', 'k', 1])();
    return {
      operations: { wait: by(a, ['fetch', 'k', 2]) },
      rivals: { finish: by(b, ['finishLoad', 'k', 1]), clear: by(b, ['clear']), destroy: by(b, ['destroy']) },
    };
  }),

  'a load that refreshes': cacheScene('roomy', {}, (by, a, b, c) => {
    by(c, ['set', 'k', 1, BRIEF])();
    return {
      operations: { refresh: by(a, ['fetch', 'k', 2, { refreshes: true }], ['finishLoad', 'k', 2]) },
      rivals: {
        'touch and move': by(b, ['touch', 'k'], ['move', 'k']),
        expire: by(b, ['advance'], ['reap']),
        delete: by(b, ['delete', 'k']),
      },
    };
  }),

  'a load whose old value is evicted': cacheScene('roomy', MAY_EVICT, (by, a, b, c) => {
    by(c, ['set', 'k', 1, BRIEF], ['fetch', 'k', 2, { refreshes: true }])();
    return { operations: { evict: by(a, ['evict', 'k']) }, rivals: { fetch: by(b, ['fetch', 'k', 3]) } };
  }),
};
