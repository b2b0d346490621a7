import { cached, KIB, MIB, own } from '../support/allocators.js';
import { expect, rejection, until, warningsOf } from '../support/expect.js';
import { inProcess, spawn, VIRTUAL_TIME } from '../support/threads.js';
import { EXHAUSTED, keysOf, open, PIN, textAt } from './support.js';

const NEVER = Number.POSITIVE_INFINITY;
const FAILURE = new Error('the load failed');

/** A load whose calls each end when the test says so. */
function held() {
  const calls = [];
  const load = (entry) => new Promise((resolve, reject) => calls.push({ entry, resolve, reject }));
  return Object.assign(load, { calls });
}

async function textOf(fetching) {
  const value = await fetching;
  return value && own(value).getText();
}

/** Fetches `key`. It posts 'loading' if it loads, and then gives what the test sends it. */
async function fetchOnWorker({ SharedCache, data, post, next }) {
  const load = () => [post('loading'), next()][1];
  const fetching = SharedCache.attach(data).fetch('key', load, { takeOverMs: Number.POSITIVE_INFINITY });
  post('called');
  post(
    await fetching.then(
      (value) => value.getText(),
      ({ code }) => code,
    ),
  );
}

describe("a cache's fetch", () => {
  it('runs one load for all, and gives each a read-only buffer of its own, with no copy', async () => {
    const cache = open();
    const load = held();
    const fetching = [1, 2, 3].map(() => cache.fetch('key', load, { ttlMs: 1e6 }));
    expect([
      cache.has('key'),
      cache.size,
      keysOf(cache),
      cache.info('key'),
      cache.touch('key'),
    ]).to.deep.equal([false, 0, [], undefined, false]);
    const loaded = cache.allocator.from('_value').skip(1);
    const address = loaded.bytes().byteOffset;
    load.calls[0].resolve(loaded);
    const values = [...(await Promise.all(fetching)), await cache.fetch('key', load)].map(own);
    for (const value of values)
      expect([value.position, value.isReadOnly, value.bytes().byteOffset, value.getText()]).to.deep.equal([
        0,
        true,
        address,
        'value',
      ]);
    expect([load.calls.length, { ...load.calls[0].entry }, loaded.isReleased]).to.deep.equal([
      1,
      { key: 'key', ttlMs: 1e6, pin: false },
      true,
    ]);
    expect(cache.stats()).to.include({ hits: 1, misses: 3 });
  });

  it('lets a load choose its expiry and its pin', async () => {
    const cache = open({ ttlMs: 1e6 });
    await textOf(cache.fetch('pin', (entry) => Object.assign(entry, PIN).key));
    await textOf(cache.fetch('timed', (entry) => Object.assign(entry, { ttlMs: 1e9, ...PIN }).key));
    expect([cache.info('pin'), cache.info('timed').ttlMs > 1e6]).to.deep.equal([
      { bytes: 3, ttlMs: NEVER, pin: true },
      true,
    ]);
    await rejection(
      cache.fetch('bad', (entry) => Object.assign(entry, { ttlMs: -1 }) && cache.allocator.from('x')),
      'ERR_OUT_OF_RANGE',
    );
  });

  it("shares a failure, or nothing, with its own thread's waiters, and another thread loads next", async () => {
    const cache = open();
    const load = held();
    const nothing = [1, 2].map(() => cache.fetch('key', load));
    load.calls[0].resolve();
    expect(await Promise.all(nothing)).to.deep.equal([undefined, undefined]);
    const failing = [1, 2].map(() => rejection(cache.fetch('key', load)));
    const worker = spawn(fetchOnWorker, cache.share());
    expect(await worker.next()).to.equal('called');
    load.calls[1].reject(FAILURE);
    expect([await Promise.all(failing), await worker.next(), load.calls.length]).to.deep.equal([
      [FAILURE, FAILURE],
      'loading',
      2,
    ]);
    worker.postMessage('theirs');
    expect([await worker.next(), textAt(cache, 'key')]).to.deep.equal(['theirs', 'theirs']);
  });

  for (const [name, [write, outcome]] of Object.entries({
    set: [(cache) => cache.set('key', 'written'), 'written'],
    'set that does not fit': [(cache) => cache.set('key', new Uint8Array(2 * MIB)), 'again'],
    delete: [(cache) => cache.delete('key'), 'again'],
    clear: [(cache) => cache.clear(), 'again'],
    update: [(cache) => cache.update('key', () => 'written'), 'written'],
    increment: [(cache) => cache.increment('key'), '1'],
  })) {
    it(`lets a ${name} win over a load that began before it`, async () => {
      const cache = open();
      const load = held();
      const [first, waiter] = [cache.fetch('key', load), cache.fetch('key', () => 'again')];
      write(cache);
      expect(await textOf(waiter)).to.equal(outcome);
      load.calls[0].resolve('stale');
      expect([await textOf(first), textAt(cache, 'key')]).to.deep.equal(['stale', outcome]);
    });
  }

  it('gives a value that is not stored only to its own call, and then all the waiters load at once', async () => {
    const cache = open();
    const load = held();
    const fetching = [0, 1, 2].map(() => textOf(cache.fetch('key', load, { ttlMs: 0, takeOverMs: NEVER })));
    load.calls[0].resolve('private 0');
    await until(() => load.calls.length === 3);
    for (const call of [1, 2]) load.calls[call].resolve(`private ${call}`);
    expect([await Promise.all(fetching), cache._table.see('key')]).to.deep.equal([
      ['private 0', 'private 1', 'private 2'],
      undefined,
    ]);
  });

  it('gives a value that cannot fit, unless it is to be pinned', async () => {
    const cache = open({ allocator: cached({ maxBytes: 64 * KIB }) });
    const large = () => 'x'.repeat(128 * KIB);
    await warningsOf(async () => expect(own(await cache.fetch('key', large)).origin.pooled).to.equal(false));
    const other = own(cache.allocator.allocate(64 * KIB));
    const { message } = await rejection(
      cache.fetch('key', () => 'small', PIN),
      EXHAUSTED,
    );
    expect(message).to.include('0 B of pins and 64 KiB of other buffers');
    other.release();
    await rejection(cache.fetch('key', large, PIN), EXHAUSTED);
    expect([await textOf(cache.fetch('k'.repeat(5000), () => 'long')), keysOf(cache)]).to.deep.equal([
      'long',
      [],
    ]);
  });

  it('loads after a dead thread, and beside a late one, and stores the first value to arrive', async () => {
    const cache = open();
    const worker = spawn(fetchOnWorker, cache.share());
    expect([await worker.next(), await worker.next()]).to.deep.equal(['loading', 'called']);
    const load = held();
    const afterDeath = cache.fetch('key', load, { takeOverMs: NEVER });
    expect(load.calls).to.have.length(0);
    await worker.terminate();
    await until(() => load.calls.length === 1);
    expect(cache._table.see('key').note.loads, 'the dead load is not counted').to.equal(1);
    const impatient = cache.fetch('key', load, { takeOverMs: 20 });
    await until(() => load.calls.length === 2);
    load.calls[0].resolve('first');
    load.calls[1].resolve('second');
    expect([await textOf(afterDeath), await textOf(impatient), textAt(cache, 'key')]).to.deep.equal([
      'first',
      'second',
      'first',
    ]);
  });

  it('shares no failure of a load that a write has cancelled', async () => {
    const cache = open();
    const load = held();
    const [first, waiter] = [rejection(cache.fetch('key', load)), cache.fetch('key', () => 'again')];
    cache.delete('key');
    load.calls[0].reject(FAILURE);
    expect([await first, await textOf(waiter)]).to.deep.equal([FAILURE, 'again']);
  });

  it('goes on with either of two loads when the other fails', async () => {
    for (const failing of [0, 1]) {
      const cache = open();
      const load = held();
      const calls = [NEVER, 0].map((takeOverMs) => cache.fetch('key', load, { takeOverMs }));
      load.calls[failing].reject(FAILURE);
      await rejection(calls[failing]);
      const later = cache.fetch('key', load, { takeOverMs: NEVER });
      // A new call waits only for the latest load, since an earlier one was overdue.
      expect(load.calls).to.have.length(2 + failing);
      load.calls[1 - failing].resolve('value');
      expect([await textOf(calls[1 - failing]), textAt(cache, 'key')]).to.deep.equal(['value', 'value']);
      load.calls[2]?.resolve('value');
      expect(await textOf(later)).to.equal('value');
    }
  });

  it('shares the outcome of a load that took over with a call that waited for the first', async () => {
    const [cache, load] = [open(), held()];
    const waiters = () => cache._cacheParts.loader.waits.lines.flatMap((line) => [...line.waiters]);
    const [first, waiter] = [1, 2].map(() => cache.fetch('key', load, { takeOverMs: NEVER }));
    const [before] = waiters();
    const second = cache.fetch('key', load, { takeOverMs: 0 });
    await until(() => waiters().some((it) => it !== before));
    load.calls[1].resolve();
    expect([await second, await waiter, load.calls.length]).to.deep.equal([undefined, undefined, 2]);
    load.calls[0].resolve();
    await first;
  });

  it('times each wait from the latest load, and keeps no wait that was aborted', async () => {
    const { loads, waits } = await inProcess(
      async ({ SharedCache, turns }) => {
        const cache = new SharedCache({ maxBytes: 4096 });
        const [controller, loads, waits] = [new AbortController(), [], []];
        const fetch = (key, takeOverMs, signal) =>
          cache
            .fetch(key, () => new Promise(() => loads.push(`${key} at ${globalThis.advance(0)}`)), {
              takeOverMs,
              signal,
            })
            .catch(() => {});
        for (const takeOverMs of [0, 100, 150]) fetch('a', takeOverMs);
        for (const takeOverMs of [0, 200]) fetch('b', takeOverMs);
        fetch('b', 1e9, controller.signal);
        for (let step = 0; step < 6; step++) await turns(globalThis.advance(50));
        waits.push(cache._cacheParts.loader.waits.count);
        controller.abort();
        waits.push(cache._cacheParts.loader.waits.count);
        cache.destroy();
        return { loads, waits };
      },
      undefined,
      VIRTUAL_TIME,
    );
    expect(loads).to.deep.equal(['a at 0', 'b at 0', 'a at 100', 'b at 200', 'a at 250']);
    expect(waits).to.deep.equal([1, 0]);
  });

  it('stores a refresh through a touch, even to 0, and a move', async () => {
    for (const meddle of [
      (cache) => cache.touch('key', 1e6),
      (cache) => cache.touch('key', 0),
      (cache) => cache._cacheParts.mover.move(cache._table.see('key')),
    ]) {
      const [cache, load] = [open(), held()];
      cache.set('key', 'old', { ttlMs: 1e6 });
      const refreshing = cache.fetch('key', load, { refreshAheadMs: 2e6 });
      expect(meddle(cache)).to.equal(true);
      load.calls[0].resolve('new');
      expect([await textOf(refreshing), textAt(cache, 'key')]).to.deep.equal(['new', 'new']);
    }
  });

  it('takes over from a late refresh, and gives the present value if a refresh gives nothing', async () => {
    const [cache, load] = [open(), held()];
    cache.set('key', 'old', { ttlMs: 1e6 });
    const calls = [NEVER, 0].map((takeOverMs) =>
      textOf(cache.fetch('key', load, { refreshAheadMs: 2e6, takeOverMs })),
    );
    expect(load.calls).to.have.length(2);
    for (const call of load.calls) call.resolve();
    expect(await Promise.all(calls)).to.deep.equal(['old', 'old']);
  });

  it('refreshes ahead in one call, through a touch and an eviction, and falls back on the present value', async () => {
    const cache = open({ maxEntries: 1 });
    const load = held();
    const refresh = () => textOf(cache.fetch('key', load, { refreshAheadMs: 2e6 }));
    cache.set('key', 'old', { ttlMs: 1e6 });
    const failing = refresh();
    expect(await refresh()).to.equal('old');
    load.calls[0].reject(FAILURE);
    expect(await failing).to.equal('old');
    const refreshing = refresh();
    cache.touch('key', 1e6);
    cache.set('other', '');
    expect(keysOf(cache)).to.deep.equal(['other']);
    load.calls[1].resolve('new');
    expect([await refreshing, await refresh(), load.calls.length]).to.deep.equal(['new', 'new', 2]);
  });

  it('rejects an aborted call, stores its value all the same, and fails no other with its error', async () => {
    const cache = open();
    for (const [key, end, outcome] of [
      ['a', 'resolve', 'late'],
      ['b', 'reject', 'next'],
    ]) {
      const [load, controller] = [held(), new AbortController()];
      const { signal } = controller;
      const calls = [1, 2].map(() => rejection(cache.fetch(key, load, { signal }), 'ABORT_ERR'));
      const waiter = cache.fetch(key, () => 'next');
      controller.abort();
      await Promise.all([...calls, rejection(cache.fetch(key, load, { signal }), 'ABORT_ERR')]);
      load.calls[0][end]('late');
      expect([await textOf(waiter), textAt(cache, key)]).to.deep.equal([outcome, outcome]);
    }
  });

  it('ends every wait at a destroy, on any thread', async () => {
    const cache = open();
    const load = held();
    const calls = [1, 2].map(() => rejection(cache.fetch('key', load), 'ERR_DISPOSED'));
    const worker = spawn(fetchOnWorker, cache.share());
    await worker.next();
    cache.destroy();
    expect(await worker.next()).to.equal('ERR_DISPOSED');
    await calls[1];
    load.calls[0].resolve(cache.allocator.from('late'));
    await calls[0];
  });

  it('runs a load unshared when too many are under way, unless one is overdue', async () => {
    const cache = open();
    for (let key = 0; key < 4096; key++) void cache.fetch(`${key}`, held());
    expect([
      await textOf(cache.fetch('key', () => 'unshared', { takeOverMs: NEVER })),
      cache.has('key'),
    ]).to.deep.equal(['unshared', false]);
    expect([
      await textOf(cache.fetch('key', () => 'noted', { takeOverMs: 0 })),
      cache.has('key'),
    ]).to.deep.equal(['noted', true]);
  });

  it('keeps its thread alive while it waits, and no longer', async () => {
    const { text } = await inProcess(async ({ SharedCache }) => {
      const cache = new SharedCache({ maxBytes: 4096, ttlMs: 1e9 });
      void cache.fetch('key', () => new Promise(() => {}));
      const patient = cache.fetch('key', () => 'patient', { takeOverMs: 1e9 });
      await cache.fetch('key', () => 'taken over', { takeOverMs: 50 });
      return { text: (await patient).getText() };
    });
    expect(text).to.equal('taken over');
  });

  it('rejects bad input before it counts or loads', async () => {
    const cache = open();
    const bad = [
      { ttlMs: -1 },
      { pin: 1 },
      { refreshAheadMs: '1' },
      { takeOverMs: Number.NaN },
      { signal: {} },
      5,
    ];
    for (const args of [[1, expect.fail], ['key'], ...bad.map((options) => ['key', expect.fail, options])])
      await rejection(cache.fetch(...args), 'ERR_OUT_OF_RANGE');
    expect(cache.stats().misses).to.equal(0);
    await rejection(
      cache.fetch('key', () => null),
      'ERR_OUT_OF_RANGE',
    );
    expect(cache._table.see('key')).to.equal(undefined);
  });
});
