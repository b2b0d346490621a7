import { CachedAllocator } from 'slabpool';
import { logUniform, seeded } from '../../build/scripts/random.js';
import { cached, checked, KIB, MIB, own } from '../support/allocators.js';
import { expect, throwsCode, until, warningsOf } from '../support/expect.js';
import { inProcess, spawn, VIRTUAL_TIME } from '../support/threads.js';
import { EXHAUSTED, keysOf, open, PIN, textAt } from './support.js';

const PATTERN = Buffer.alloc(
  2 * MIB,
  Uint8Array.from({ length: 251 }, (_, index) => index),
);
const bytesOf = (number, size) => PATTERN.subarray(number % 251, (number % 251) + size);
const named = (name, count) => Array.from({ length: count }, (_, index) => `${name} ${index}`);
const untracked = (maxBytes) => cached({ maxBytes, leakDetection: 'off' });

describe('what a cache keeps', () => {
  it('is its hot keys, through a scan and through large values that are read once', () => {
    for (const size of [KIB, 100 * KIB, 600 * KIB]) {
      const cache = open();
      const hot = named('hot', 100);
      for (const key of hot) cache.set(key, bytesOf(0, KIB));
      for (let round = 0; round < 12; round++) {
        expect(hot.filter((key) => cache.getBytes(key) === undefined)).to.deep.equal([]);
        if (size === KIB) for (const key of named(`scan ${round}`, 3000)) cache.set(key, bytesOf(0, size));
        else
          for (const key of named(`large ${round}`, 1))
            cache.set(key, bytesOf(0, size)) && cache.getBytes(key);
      }
    }
  });

  it('is a new entry, through the next ten of its size, even among hot keys and pins', () => {
    for (const limits of [{ maxBytes: 64_000, maxEntries: 2000 }, { maxEntries: 1000 }]) {
      const cache = open(limits);
      for (const key of named('pin', 950)) cache.set(key, '', PIN);
      for (const key of named('hot', 50)) for (let use = 0; use < 4; use++) cache.set(key, '');
      for (let key = 0; key < 200; key++) {
        cache.set(`${key}`, '');
        expect(cache.has(`${Math.max(key - 10, 0)}`)).to.equal(true);
      }
    }
  });

  it('is its hot keys, through a run of large values that are read once, however long', () => {
    for (const size of [2 * KIB, 16 * KIB, 64 * KIB]) {
      const cache = open();
      const hot = named('hot', 100);
      for (const key of hot) cache.set(key, bytesOf(0, KIB));
      for (const key of [...hot, ...hot]) cache.getBytes(key);
      for (const key of named('large', (4 * MIB) / size))
        cache.set(key, bytesOf(0, size)) && cache.getBytes(key);
      expect(hot.filter((key) => !cache.has(key))).to.deep.equal([]);
    }
  });

  it('is a key that was read once or has come back, through a scan of its own size', () => {
    const cache = open({ maxBytes: 64_000, maxEntries: 2000 });
    for (const key of [...named('first', 999), 'back']) cache.set(key, '');
    for (const key of named('second', 1000)) if (cache.has('back')) cache.set(key, '');
    expect(cache.has('back')).to.equal(false);
    for (const key of ['back', 'read', 'unread']) cache.set(key, '');
    cache.getText('read');
    for (const key of named('scan', 3000)) cache.set(key, '');
    expect(['back', 'read', 'unread'].map((key) => cache.has(key))).to.deep.equal([true, true, false]);
  });

  it('is not a key that has come back only after as many others as it holds', () => {
    const cache = open({ maxEntries: 16 });
    const { ghosts } = cache._table.layout.sections;
    for (const key of ['late', ...named('first', 16)]) cache.set(key, '');
    const lasting = ghosts.slice();
    for (const key of named('second', 20)) cache.set(key, '');
    // Another key's ghost may have taken its slot.
    ghosts.set(lasting);
    for (const key of ['late', ...named('third', 40)]) cache.set(key, '');
    expect(cache.has('late')).to.equal(false);
  });

  it('is the keys that are hot now, in place of those that were', () => {
    const cache = open({ maxEntries: 100 });
    for (const name of ['then', 'now'])
      for (let round = 0; round < 10; round++)
        for (const key of named(name, 80))
          for (const _ of [1, 2, 3]) cache.getText(key) ?? cache.set(key, '');
    expect(named('now', 80).filter((key) => !cache.has(key))).to.deep.equal([]);
  });

  it("is a key's standing, through a move", () => {
    const cache = open({ maxEntries: 100 });
    for (const key of [...named('first', 100), 'read', 'moved', 'unread']) cache.set(key, '');
    cache.getText('read');
    for (const key of ['read', 'moved']) cache._cacheParts.mover.move(cache._table.see(key));
    for (const key of named('scan', 300)) cache.set(key, '');
    expect(['read', 'moved', 'unread'].map((key) => cache.has(key))).to.deep.equal([true, false, false]);
  });

  it('is a key that has come back, through the next ten, though all others are hot', () => {
    const cache = open({ maxBytes: 64_000, maxEntries: 2000 });
    const [hot, added, lost] = [named('hot', 900), [], []];
    const add = (key) => {
      if (cache.has(key)) return;
      cache.set(key, '');
      if (added.push(key) > 10 && !cache.has(added.at(-11))) lost.push(added.at(-11));
    };
    for (let step = 0; step < 600; step++) {
      if (step % 10 === 0) for (const key of hot) cache.getText(key) ?? add(key);
      add(`${step % 300}`);
    }
    expect(lost).to.deep.equal([]);
  });

  it('is a value that replaced an expired one, through the next ten', async () => {
    const { isKept } = await inProcess(
      ({ SharedCache }) => {
        const cache = new SharedCache({ maxBytes: 2 ** 20, maxEntries: 1000 });
        const add = (name, count, uses) => {
          for (let key = 0; key < count * uses; key++) cache.set(`${name} ${key % count}`, '');
        };
        cache.set('key', 'old', { ttlMs: 10 });
        add('hot', 999, 4);
        globalThis.advance(10);
        cache.set('key', 'new');
        add('next', 10, 1);
        return { isKept: cache.has('key') };
      },
      undefined,
      VIRTUAL_TIME,
    );
    expect(isKept).to.equal(true);
  });

  it('is no expired memory after five seconds, though each turn of the event loop is long', async () => {
    const { sizes } = await inProcess(
      async ({ SharedCache, turns }) => {
        const cache = new SharedCache({ maxBytes: 2 ** 20, maxEntries: 2000 });
        const { evictor } = cache._cacheParts;
        const { dropExpired } = evictor;
        // As if each entry stood for a hundred.
        evictor.dropExpired = (looks) => globalThis.advance(0.5) && dropExpired.call(evictor, looks);
        for (let key = 0; key < 1000; key++) cache.set(`${key}`, '', { ttlMs: 1000 });
        while (cache._cacheParts.reaper.dueAt === Number.POSITIVE_INFINITY) await turns();
        const sizes = [];
        for (const until of [1500, 6000]) {
          while (globalThis.advance(100) < until) await turns();
          sizes.push(cache.size);
        }
        return { sizes };
      },
      undefined,
      VIRTUAL_TIME,
    );
    expect(sizes[0], 'short slices come first').to.be.within(950, 999);
    expect(sizes[1]).to.equal(0);
  });

  it('is searched to its end for expired entries only by a set that their room could save', async () => {
    const { outcomes } = await inProcess(
      ({ SharedCache, CachedAllocator }) => {
        const allocator = new CachedAllocator({ maxBytes: 2 ** 20 });
        const cache = new SharedCache({ maxBytes: 2 ** 20, allocator, ttlMs: 10 });
        cache.set('pin', new Uint8Array(2 ** 18), { ttlMs: 10, pin: true });
        globalThis.other = allocator.allocate(2 ** 19);
        for (let key = 0; key < 100; key++) cache.set(`${key}`, '');
        globalThis.advance(10);
        const hopeless = [cache.set('key', new Uint8Array(600_000)), cache.size];
        return { outcomes: [hopeless, cache.set('key', new Uint8Array(2 ** 18))] };
      },
      undefined,
      VIRTUAL_TIME,
    );
    expect(outcomes).to.deep.equal([[false, 101], true]);
  });

  it('is no old value after a set with a ttlMs of 0, even one that could not fit', () => {
    const cache = open();
    for (const [old, pin] of [
      [PIN, false],
      [{}, true],
    ]) {
      cache.set('key', 'old', old);
      expect([cache.set('key', bytesOf(0, 1.5 * MIB), { ttlMs: 0, pin }), cache.has('key')]).to.deep.equal([
        false,
        false,
      ]);
    }
  });

  it('is every live entry, while any has expired', async () => {
    const { evictions, live } = await inProcess(
      ({ SharedCache }) => {
        const cache = new SharedCache({ maxBytes: 64 * 4000, maxEntries: 5000 });
        for (let key = 0; key < 4000; key++)
          cache.set(`${key}`, '', { ttlMs: key % 4 ? 1e6 : 10, pin: key % 8 === 0 });
        globalThis.advance(10);
        for (let key = 0; key < 1000; key++) cache.set(`new ${key}`, '');
        cache.set('already expired', '', { ttlMs: 0 });
        return { evictions: cache.stats().evictions, live: [...cache.keys()].length };
      },
      undefined,
      VIRTUAL_TIME,
    );
    expect([evictions, live]).to.deep.equal([0, 4000]);
  });

  it("is no expired memory, though the thread that set it has gone, and the pool's waiters then wake", async () => {
    const cache = open({ allocator: cached({ maxBytes: MIB }) });
    cache.set('later', '', { ttlMs: 1e9 });
    const fill = ({ SharedCache, data }) =>
      SharedCache.attach(data).set('key', new Uint8Array(2 ** 19), { ttlMs: 50, pin: true });
    await spawn(fill, cache.share()).exited;
    own(await cache.allocator.allocateAsync(600 * KIB));
    expect(cache.stats()).to.include({ entries: 1, evictions: 0 });
  });

  it('is no expired memory after a trim', async () => {
    const cache = open();
    cache.set('key', '', { ttlMs: 1e-6 });
    await until(() => cache._table.entries.isExpired(cache._table.see('key')?.entry) || cache.size === 0);
    cache.allocator.trim();
    expect(cache.allocator.stats().liveBuffers).to.equal(0);
  });

  it('is not itself, nor its process', async () => {
    const { isCollected } = await inProcess(async ({ SharedCache, collect }) => {
      const references = [0, 1].flatMap((hasExpiry) => {
        const cache = new SharedCache({ maxBytes: 4096 });
        if (hasExpiry) cache.set('key', '', { ttlMs: 1e6 });
        return [cache, cache._table, cache.allocator, cache._table.store.ledger.memory].map(
          (it) => new WeakRef(it),
        );
      });
      globalThis.kept = new SharedCache({ maxBytes: 4096, ttlMs: 1e6 });
      globalThis.kept.set('key', '');
      // A ledger goes only after its pool's finalizers, and the purger's last pass.
      for (let round = 0; round < 1000 && references.some((it) => it.deref()); round++) await collect();
      return { isCollected: references.map((it) => it.deref() === undefined) };
    });
    expect(isCollected).to.deep.equal(new Array(8).fill(true));
  });

  it('is all that it had, when a set is hopeless', async () => {
    for (const [key, options] of [
      ['other', PIN],
      ['other', { ttlMs: 1e9, ...PIN }],
      ['large', {}],
    ]) {
      const cache = open({ maxBytes: 2 * MIB, allocator: cached({ maxBytes: MIB }) });
      cache.set('large', bytesOf(0, 600 * KIB), options);
      for (const small of named('small', 100)) cache.set(small, '');
      const [warning] = await warningsOf(() => expect(cache.set(key, bytesOf(0, 600 * KIB))).to.equal(false));
      expect(cache.stats().evictions).to.equal(0);
      expect(warning.message)
        .to.match(key === 'large' ? /the value being replaced/ : /640 KiB of pins/)
        .and.not.match(/Release/);
    }
  });

  for (const [pool, maxBytes, poolBytes, transfers] of [
    ['its own pool', 16 * MIB],
    ['its own pool, with no copies', 16 * MIB, undefined, true],
    ['a pool of 1.25 times its size', 8 * MIB, 10 * MIB],
    ['the smallest such pool', MIB, 1.25 * MIB],
  ]) {
    it(`is nine tenths of maxBytes in ${pool}, however sizes drift among pins and hot keys`, () => {
      const cache = open({ maxBytes, maxEntries: 2 ** 17, allocator: poolBytes && untracked(poolBytes) });
      const [random, kept, most] = [seeded(33), new Map(), maxBytes / 16];
      let [number, pinned] = [0, 0];
      for (const sizes of [
        [900, 900],
        [1100, 1100],
        [1300, 1300],
        [3000, 20_000],
        [most / 2, most],
        [300, 600],
        [2500, 2500],
        [most, most],
        [300, most],
      ]) {
        for (let added = 0; added < 1.2 * maxBytes; number++) {
          const value = bytesOf(number, logUniform(random, ...sizes));
          const pin = number % 25 === 0 && pinned + 1.125 * value.length < maxBytes / 3;
          const before = cache.stats().bytes;
          expect(
            cache.set(`${number}`, transfers ? cache.allocator.from(value) : value, { pin, transfer: true }),
          ).to.equal(true);
          const evicted = before + value.length - cache.stats().bytes;
          if (evicted > 4 * value.length + MIB + 2 * most)
            expect.fail(`${evicted} bytes went for ${value.length}`);
          if (pin) kept.set(`${number}`, value);
          if (number % 20 === 1) for (const _ of [1, 2, 3]) cache.get(`${number}`).release();
          added += value.length;
          pinned += pin ? 1.125 * value.length : 0;
        }
        expect(cache.stats().bytes).to.be.at.least(0.9 * maxBytes);
        expect(cache.allocator.stats().slabBytes).to.be.below(1.5 * maxBytes + 8 * MIB);
      }
      expect(cache.allocator.stats().allocations, 'moves').to.be.above(number);
      for (const key of cache.keys())
        expect(cache.getBytes(key).equals(kept.get(key) ?? bytesOf(+key, cache.info(key).bytes))).to.equal(
          true,
        );
      expect([...kept.keys()].filter((key) => !cache.info(key).pin)).to.deep.equal([]);
    });
  }

  it('is nine tenths of maxBytes when its new slabs are smaller than the sparse old ones', () => {
    const cache = open({ maxEntries: 2 ** 14, allocator: untracked(1.25 * MIB) });
    for (let key = 0; key < 3200; key++) cache.set(`old ${key}`, bytesOf(0, 320), { pin: key % 4 === 0 });
    // Each old slab is left with a quarter of its values, and between them lie small slabs of new ones.
    for (const key of named('new', 2000)) cache.set(key, bytesOf(0, 128));
    for (let key = 0; key < 3200; key++) if (key % 4 !== 0) cache.delete(`old ${key}`);
    for (const key of named('newer', 6000)) cache.set(key, bytesOf(0, 128));
    expect(cache.stats().bytes).to.be.at.least(0.9 * MIB);
  });

  it('is the old value of a key, though clearing it would make room for the new', () => {
    const cache = open({ allocator: untracked(4 * KIB) });
    // Each page has 64 bytes here. The old value has the first two, and two free ones follow it.
    cache.set('key', bytesOf(0, 128));
    const pages = Array.from({ length: 62 }, () => cache.allocator.allocate(64));
    for (const [index, page] of pages.entries()) index < 2 || index % 2 ? page.release() : own(page);
    throwsCode(EXHAUSTED, () => cache.set('key', bytesOf(0, 256), PIN));
    expect(cache.info('key')?.bytes).to.equal(128);
  });

  it('is low in its own pool, when larger values follow small ones among pins', () => {
    const cache = open({ maxBytes: 16 * MIB });
    for (let key = 0; key < 4096; key++) cache.set(`${key}`, bytesOf(0, 4 * KIB), { pin: key % 64 === 0 });
    for (let key = 0; key < 4096; key++) if (key % 64 !== 0) cache.delete(`${key}`);
    for (const key of named('large', 32)) cache.set(key, bytesOf(0, MIB));
    const { slabTable, geometry } = cache._table.store;
    // They would reach 32 MiB if all the large values lay above the pins.
    expect(slabTable.pages.top * geometry.pageBytes).to.be.at.most(28 * MIB);
  });

  it("is all but its address, through a move, and a reader's chunk", () => {
    let overridden = 0;
    class Counting extends CachedAllocator {
      allocateUnsafe(size) {
        overridden++;
        return super.allocateUnsafe(size);
      }
    }
    const cache = open({ allocator: checked(new Counting({ leakDetection: 'all' })) });
    cache.set('key', cache.allocator.from(Float64Array.of(1, 2, 3)).skip(8), {
      ttlMs: 1e9,
      pin: true,
      transfer: true,
    });
    const [{ stack }] = cache.allocator.leaks();
    const [before, stats] = [cache.get('key'), cache.stats()];
    expect(cache._cacheParts.mover.move(cache._table.see('key'))).to.equal(true);
    expect([cache.stats(), overridden, cache.info('key').pin, cache.info('key').ttlMs < 1e9]).to.deep.equal([
      stats,
      1,
      true,
      true,
    ]);
    const after = cache.get('key');
    for (const value of [before, after]) expect([...value.asTypedArray(Float64Array)]).to.deep.equal([2, 3]);
    expect(after.bytes().byteOffset).to.not.equal(before.bytes().byteOffset);
    for (const value of [before, after]) value.release();
    expect(cache.allocator.leaks().map((leak) => leak.stack)).to.deep.equal([stack]);
  });

  it('is a value that can be moved again, once a second key has let go of it', () => {
    const cache = open({ allocator: untracked(4 * KIB) });
    for (const key of named('pin', 64)) cache.set(key, key, PIN);
    for (const [index, key] of named('pin', 64).entries()) {
      if (index % 2) cache.delete(key);
      else cache.set('second', cache.get(key), { transfer: true }) && cache.delete('second');
    }
    expect([cache.set('large', bytesOf(0, KIB), PIN), textAt(cache, 'pin 2')]).to.deep.equal([true, 'pin 2']);
  });

  it("is few enough entries to leave its pool's readers 4,096 handles", () => {
    const cache = open();
    const { records, threads } = cache._table.store;
    const RECORDS = 3;
    for (const key of named('key', 10)) cache.set(key, '');
    // As if other caches had all the rest.
    const others = records.spare - 4096;
    threads.counters[RECORDS] += others;
    for (const key of named('pin', 10)) cache.set(key, '', PIN);
    expect([keysOf(cache), records.spare]).to.deep.equal([named('pin', 10), 4096]);
    expect(throwsCode(EXHAUSTED, () => cache.set('more', '', PIN)).message).to.include('no handles left');
  });

  it('warns once when the default maxEntries leaves it half empty', async () => {
    const warnings = await warningsOf(() => {
      for (const [options, size] of [
        [{}, 1],
        [{ maxEntries: 1024 }, 1],
        [{}, 600],
      ]) {
        const cache = open(options);
        for (const key of named('key', 1100)) cache.set(key, bytesOf(0, size));
      }
    });
    expect(warnings.map(({ code }) => code)).to.deep.equal(['SLABPOOL_CACHE_ENTRIES_FULL']);
  });
});
