/** Scenes of a cache. All its keys share one bucket. */
import { ok } from 'node:assert';
import { spoilCount } from './pool-scenes.js';
import { withStride } from './schedules.js';
import { step, withSteps } from './stepper.js';

const [ENTRIES, PINNED_ENTRIES] = [1, 4];
const STAMP = 1;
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

/** An `update` that is overtaken gives no result, so the history cannot show what it was lent. */
export function checkNotLent(thread, stamp) {
  ok(!thread.lent?.includes(stamp), "a change was lent another owner's bytes");
}

const tableOf = (w, thread) => w.attachments.attach(thread).cache._table;

/** Kills a writer just after it has changed the bucket. */
function dieAfterChange(w, thread, write) {
  const { buckets } = tableOf(w, thread).layout.sections;
  const before = buckets[STAMP];
  step(thread, write, () => buckets[STAMP] !== before && 'kill');
}

export const CACHE_SCENES = {
  'a cache: a reader': cacheScene('roomy', {}, (by, a, b) => {
    by(b, ['set', 'k', 1])();
    return {
      operations: { get: by(a, ['get', 'k']), has: by(a, ['has', 'k']), keys: by(a, ['isAmongKeys', 'k']) },
      rivals: {
        replace: by(b, ['set', 'k', 2]),
        'set another': by(b, ['set', 'other', 2]),
        'give its entry and chunk to another key': by(b, ['delete', 'k'], ['set', 'other', 2]),
        destroy: by(b, ['destroy']),
      },
    };
  }),

  'a cache: a reader whose bounds are torn': cacheScene('roomy', {}, (by, a, b, _c, w) => {
    // The old offset with the new length would reach past the end of the pool.
    by(b, ['set', 'k', 1])();
    w.widen();
    const { entries } = tableOf(w, a);
    entries.doubles = withSteps(entries.doubles);
    return {
      operations: { getBytes: by(a, ['getBytes', 'k']) },
      rivals: { 'give its entry a long value': by(b, ['delete', 'k'], ['set', 'other', 2, { size: 1024 }]) },
    };
  }),

  'a cache: a reader whose chunk goes to a stranger': withStride(
    1,
    cacheScene('roomy', {}, (by, a, b, _c, w) => {
      by(b, ['set', 'k', 1])();
      const remove = by(b, ['delete', 'k']);
      let hold;
      let isAlone = false;
      const reuse = () => {
        remove();
        hold = w.receive(b, w.transfer(w.allocate(b, 64)));
        isAlone = b.store.isOnlyHolder(hold.lease);
      };
      const resize = () =>
        ok(
          !isAlone || b.store.isOnlyHolder(hold.lease),
          'a reader of the cache stopped a stranger from resizing',
        );
      return {
        operations: { get: by(a, ['get', 'k']) },
        rivals: { 'use the chunk; resize it': [reuse, resize] },
      };
    }),
  ),

  'a cache: a reader whose chunk goes to another cache': cacheScene('roomy', {}, (by, a, b, _c, w) => {
    by(b, ['set', 'k', 1])();
    const other = w.attachments.openAnother(b, 'two ways');
    const { chunk } = tableOf(w, b).see('k');
    const destroy = by(b, ['destroy']);
    const fillOther = () => [b.store.noteSpare(chunk), other.set('k', new Uint8Array(64).fill(2))];
    return {
      operations: {
        get: by(a, ['get', 'k']),
        getBytes: by(a, ['getBytes', 'k']),
        update: by(a, ['update', 'k']),
      },
      rivals: {
        'destroy, and fill the other': () => [destroy(), fillOther()],
      },
      check() {
        checkNotLent(a, 2);
        w.attachments.openAnother(w.attachments.attach(w.home), 'two ways', false).destroy();
      },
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

  'a cache: a writer beside another key': cacheScene('roomy', {}, (by, a, b, c) => {
    // The second write leaves a removal in the row that the next will use.
    by(c, ['set', 'k', 3], ['set', 'k', 1])();
    return { operations: { delete: by(a, ['delete', 'k']) }, rivals: { set: by(b, ['set', 'other', 2]) } };
  }),

  'a cache: a writer that died before its change': cacheScene('roomy', {}, (by, a, b, c, w) => {
    by(c, ['set', 'k', 1])();
    const { journal } = tableOf(w, c);
    step(c, by(c, ['delete', 'k']), () => journal.total(ENTRIES) === 0 && 'kill');
    const set = by(b, ['set', 'other', 2]);
    return {
      operations: { delete: by(a, ['delete', 'k']) },
      rivals: { 'recover, and set another': () => [w.recover(b), set()] },
    };
  }),

  'a cache: a writer that died after its change': cacheScene('roomy', {}, (by, a, _b, c, w) => {
    dieAfterChange(w, c, by(c, ['set', 'k', 1]));
    w.recover(w.home);
    const table = tableOf(w, a);
    return {
      operations: { settle: () => table.settleAbandoned() },
      rivals: { set: { calls: [['set', 'other', 2]] } },
    };
  }),

  'a cache: an entry that is seen as it is used again': cacheScene('roomy', {}, (by, a, b, _c, w) => {
    by(b, ['set', 'k', 1])();
    const table = tableOf(w, a);
    const { entry, word } = table.see('k');
    // The mover copies by these bounds before it looks again.
    const see = () => {
      const seen = table.entries.see(entry);
      ok(seen?.word !== word || seen.bounds.limit === 64, "an entry was seen with another owner's bounds");
    };
    return {
      operations: { see },
      rivals: { 'use its entry again': by(b, ['delete', 'k'], ['set', 'other', 2, { size: 128 }]) },
    };
  }),

  'a cache: a version that comes round again': cacheScene('roomy', {}, (by, a, b, c, w) => {
    const { buckets } = tableOf(w, c).layout.sections;
    by(c, ['set', 'k', 1])();
    const first = buckets[STAMP];
    by(c, ['set', 'other', 2])();
    // The low five bits are the way. The next change of `k` then has the stamp of its first.
    buckets[STAMP] = ((first & ~31) - 32) | (buckets[STAMP] & 31);
    by(c, ['set', 'k', 3])();
    return { operations: { get: by(a, ['get', 'k']) }, rivals: { delete: by(b, ['delete', 'other']) } };
  }),

  'a cache: totals that are read across a write': cacheScene('roomy', {}, (by, a, b, c, w) => {
    by(c, ['set', 'k', 1])();
    const { journal } = tableOf(w, a);
    return {
      operations: { count: () => ok(journal.total(ENTRIES) <= 1, 'the totals are too high') },
      rivals: { replace: by(b, ['set', 'k', 2]) },
    };
  }),

  'a cache: totals that are read during a write': cacheScene('roomy', {}, (by, a, b, c, w) => {
    by(c, ['set', 'k', 1, PIN])();
    const table = tableOf(w, b);
    const count = () => {
      const pins = table.journal.total(PINNED_ENTRIES);
      ok(table.journal.total(ENTRIES) <= 1, 'the totals are too high');
      ok(pins === (table.see('k')?.cost === pinned ? 1 : 0), 'the totals are wrong for a pin');
    };
    const pinned = table.see('k').cost;
    return {
      operations: { replace: by(a, ['set', 'k', 2]), 'be overtaken': by(a, ['beOvertaken', 'k', 2]) },
      rivals: { count },
    };
  }),

  "a cache: totals that are read as a pin's entry is used again": cacheScene(
    'roomy',
    {},
    (by, a, b, c, w) => {
      by(c, ['set', 'k', 1, PIN])();
      dieAfterChange(w, c, by(c, ['delete', 'k']));
      by(b, ['set', 'pin', 2, PIN])();
      const [mine, theirs] = [tableOf(w, a), tableOf(w, b)];
      const set = by(b, ['set', 'other', 3]);
      const reuse = () => {
        const { row } = theirs.journal;
        w.recover(b);
        theirs.settleAbandoned();
        // A write in the dead thread's row would hide what that row had.
        theirs.journal.row = row;
        set();
      };
      return {
        operations: { count: () => ok(mine.journal.total(PINNED_ENTRIES) <= 1, 'the totals are too high') },
        rivals: { reuse },
      };
    },
  ),

  'a cache: two writers that cross': withStride(
    7,
    cacheScene('roomy', {}, (by, a, _b, c) => {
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
  ),

  'a cache: a late writer': withStride(
    3,
    cacheScene('roomy', {}, (by, a, b, c) => {
      by(c, ['set', 'k', 1], ['set', 'other', 2])();
      const lap = by(b, ['set', 'other', 3], ['set', 'k', 4]);
      return {
        operations: { delete: by(a, ['delete', 'k']) },
        rivals: { 'two writes; one more': [lap, by(b, ['get', 'other'])] },
      };
    }),
  ),

  'a cache: a destroy': cacheScene('roomy', {}, (by, a, b, c) => {
    by(c, ['set', 'k', 1])();
    return { operations: { set: by(a, ['set', 'k', 2]) }, rivals: { destroy: by(b, ['destroy']) } };
  }),

  'a cache: a write that goes on after a destroy': cacheScene('roomy', {}, (by, a, b) => {
    const write = by(a, ['beOvertaken', 'k', 1]);
    by(b, ['destroy'])();
    return { operations: { write }, rivals: { nothing: () => {} } };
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
      rivals: {
        'change places': by(b, ['delete', 'pin'], ['set', 'old', 4, PIN]),
        'empty a way': by(b, ['delete', 'pin']),
      },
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
