/** Scenes of moves, expiries, changes and loads. */
import { ok } from 'node:assert';
import { cacheScene, checkNotLent } from './cache-scenes.js';
import { checkNoSleepIsLeft, stepBefore, withSteps } from './stepper.js';

const BRIEF = { isBrief: true };
const PIN = { pin: true };
const MAY_EVICT = { mayEvict: true };

/** Each kind of write to the key `k`, whose value is stamp 1. */
const writesOf = (by, thread) => ({
  set: by(thread, ['set', 'k', 7]),
  'delete, and set another': by(thread, ['delete', 'k'], ['set', 'other', 7]),
  update: by(thread, ['update', 'k', 7]),
  touch: by(thread, ['touch', 'k']),
  clear: by(thread, ['clear']),
});

export const CHANGE_SCENES = {
  'a move': cacheScene('roomy', {}, (by, a, b, c) => {
    by(c, ['set', 'k', 1, PIN])();
    const others = { get: by(b, ['get', 'k']), move: by(b, ['move', 'k']), destroy: by(b, ['destroy']) };
    return { operations: { move: by(a, ['move', 'k']) }, rivals: { ...writesOf(by, b), ...others } };
  }),

  'a move under a reader or a writer': cacheScene('roomy', {}, (by, a, b, c, w) => {
    by(c, ['set', 'k', 1])();
    stepBefore(w.attachments.attach(a).cache._cacheParts.reader, 'copySmall');
    return {
      operations: {
        get: by(a, ['get', 'k']),
        getBytes: by(a, ['getBytes', 'k']),
        delete: by(a, ['delete', 'k']),
        set: by(a, ['set', 'k', 7]),
        update: by(a, ['update', 'k', 7]),
        touch: by(a, ['touch', 'k']),
      },
      rivals: { 'move, and use the old chunk': by(b, ['move', 'k'], ['set', 'other', 2]) },
      check: () => checkNotLent(a, 2),
    };
  }),

  'a move of a counter': cacheScene('roomy', {}, (by, a, b, c) => {
    by(c, ['increment', 'n'])();
    return {
      operations: { increment: by(a, ['increment', 'n']), move: by(a, ['move', 'n']) },
      rivals: {
        'move, and use the old chunk': by(b, ['move', 'n'], ['set', 'other', 2]),
        increment: by(b, ['increment', 'n']),
      },
    };
  }),

  'a move of a value that is being loaded again': cacheScene('roomy', MAY_EVICT, (by, a, b, c) => {
    by(c, ['set', 'k', 1, BRIEF])();
    by(b, ['fetch', 'k', 2, { refreshes: true }])();
    return {
      operations: { move: by(a, ['move', 'k']) },
      rivals: { finish: by(b, ['finishLoad', 'k', 2]), evict: by(b, ['evict', 'k']) },
    };
  }),

  'a move that empties a window': cacheScene('roomy', { mayRefuse: true }, (by, a, b, c, w) => {
    by(c, ['set', 'gone', 3], ['set', 'k', 1, PIN], ['set', 'other', 2, PIN], ['delete', 'gone'])();
    const { mover } = w.attachments.attach(a).cache._cacheParts;
    // The pool's last four pages are the only ones in use.
    mover.light.hand = mover.sparse.hand = 1020;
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

  'an expiry that is set as the tree is mended': cacheScene('roomy', {}, (by, a, b, c, w) => {
    by(c, ['set', 'k', 1, BRIEF], ['delete', 'k'], ['advance'])();
    const [mine, homes] = [a, w.home].map((thread) => w.attachments.attach(thread).cache._table.entries);
    mine.expiries.times = withSteps(mine.expiries.times);
    return {
      operations: { mend: () => mine.expiries.refreshAll(1) },
      rivals: { set: by(b, ['set', 'k', 2, BRIEF]) },
      // What recovery does for each cache that it knows.
      check: () => a.isDead && homes.expiries.refreshAll(homes.extent),
    };
  }),

  'an expiry that comes before all others': cacheScene('roomy', {}, (by, a, _b, _c, w) => {
    const { expiries } = w.attachments.attach(w.home).cache._table.entries;
    const token = expiries.sooner.listen();
    return {
      operations: { set: by(a, ['set', 'k', 1, BRIEF]) },
      rivals: { nothing: () => {} },
      check: () => ok(expiries.sooner.hasFired(token), 'a reaper was not woken'),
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

  'a load whose waiter wakes': cacheScene('roomy', {}, (by, a, b, c) => {
    by(b, ['fetch', 'k', 1])();
    for (const waiter of [a, c]) by(waiter, ['fetch', 'k', 2])();
    return {
      operations: { wake: by(a, ['wake']) },
      rivals: { finish: by(b, ['finishLoad', 'k', 1]), fail: by(b, ['failLoad', 'k', 1]) },
    };
  }),

  'a load whose waiter gives up': cacheScene('roomy', {}, (by, a, b) => {
    by(b, ['fetch', 'k', 1])();
    by(a, ['fetch', 'k', 2])();
    const [waiter] = a.cache._cacheParts.loader.waits.lines.flat()[0].waiters;
    return {
      operations: { 'give up': waiter.end },
      rivals: { nothing: () => {} },
      check: checkNoSleepIsLeft,
    };
  }),

  'a load whose thread has died': cacheScene('roomy', {}, (by, a, b, c, w) => {
    by(c, ['fetch', 'k', 1])();
    c.isDead = true;
    w.recover(w.home);
    return {
      operations: { 'take over': by(a, ['fetch', 'k', 2]) },
      rivals: { fetch: by(b, ['fetch', 'k', 3]) },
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
