import { inspect } from 'node:util';
import fc from 'fast-check';
import { CompositeBuffer, IoBuffer, SharedCache } from 'slabpool';
import { diffSnapshots } from 'slabpool/diagnostics';
import { assertNoLeaks } from 'slabpool/testing';
import { bufferOf, cached, KIB, MIB, own, POOLS, simple } from '../support/allocators.js';
import { expect, throwsCode, warningsOf } from '../support/expect.js';
import { inProcess, VIRTUAL_TIME } from '../support/threads.js';
import { EXHAUSTED, keysOf, open, PIN, textAt } from './support.js';

describe('a cache', () => {
  for (const [kind, make] of POOLS) {
    it(`agrees with a Map, within its bounds, over a ${kind} pool`, () => {
      const key = fc.oneof(
        fc.constantFrom('', 'a', 'b', '\ud800', 'a\0', 'k'.repeat(31), 'k'.repeat(32), 'k'.repeat(1024)),
        fc.string({ unit: 'binary', maxLength: 80 }),
      );
      const step = fc.record({
        verb: fc.constantFrom('set', 'set', 'set', 'pin', 'get', 'get', 'delete', 'delete', 'clear'),
        key,
        size: fc.nat(512),
      });
      const allocator = make();
      const property = fc.property(
        fc.array(step, { maxLength: 80, size: 'max' }),
        fc.integer({ min: 1, max: 12 }),
        fc.integer({ min: 1, max: 40 }),
        (steps, maxEntries, units) => {
          const cache = open({ allocator, maxBytes: 64 * units, maxEntries });
          const model = new Map();
          const sum = (entries) => [entries.length, entries.reduce((total, { bytes }) => total + bytes, 0)];
          const fits = (entries) => sum(entries)[0] <= maxEntries && sum(entries)[1] <= 64 * units;
          for (const [index, { verb, key, size }] of steps.entries()) {
            if (verb === 'get') expect(textAt(cache, key)).to.equal(model.get(key)?.text);
            else if (verb === 'delete') expect(cache.delete(key)).to.equal(model.delete(key));
            else if (verb === 'clear') [cache.clear(), model.clear()];
            else {
              const entry = {
                text: `${index}`.padEnd(size).slice(0, size),
                bytes: Math.max(Math.ceil(size / 64), 1) * 64,
                pin: verb === 'pin',
              };
              const pins = [...model].filter(([other, { pin }]) => pin && other !== key).map(([, it]) => it);
              const set = () => cache.set(key, entry.text, { pin: entry.pin });
              if (fits([...pins, entry]))
                expect([set(), model.set(key, entry).size > 0]).to.deep.equal([true, true]);
              else if (entry.pin || model.get(key)?.pin) throwsCode(EXHAUSTED, set);
              else expect([set(), model.delete(key)][0]).to.equal(false);
              const mayEvict = !fits([...model.values()]);
              for (const [other, { pin }] of model)
                if (mayEvict && !pin && other !== key && !cache.has(other)) model.delete(other);
            }
            const { entries, bytes } = cache.stats();
            expect([keysOf(cache), cache.size, entries, bytes]).to.deep.equal([
              [...model.keys()].sort(),
              model.size,
              ...sum([...model.values()]),
            ]);
            expect([fits([...model.values()]), allocator.stats().liveBytes]).to.deep.equal([true, bytes]);
          }
          cache.destroy();
        },
      );
      fc.assert(property, { seed: 23, numRuns: 60 });
    });
  }

  it('gives a read-only buffer from position 0, which outlasts its entry', () => {
    const cache = open({ maxEntries: 1 });
    for (const end of [
      () => cache.set('key', 'other'),
      () => cache.delete('key'),
      () => cache.set('next', 'other'),
      () => cache.destroy(),
    ]) {
      cache.set('key', own(bufferOf(cache.allocator, '__first')).skip(2));
      const buffer = own(cache.get('key'));
      end();
      own(cache.allocator.allocate(5)).sweep(1);
      expect([buffer.position, buffer.capacity, buffer.isReadOnly, buffer.getText()]).to.deep.equal([
        0,
        5,
        true,
        'first',
      ]);
      throwsCode('ERR_NOT_RESIZABLE', () => buffer.expand(100));
    }
  });

  it('keeps the byte order and alignment of what it copies', () => {
    const cache = open();
    cache.set('numbers', Float64Array.of(1.5, -2));
    expect([...own(cache.get('numbers')).asTypedArray(Float64Array)]).to.deep.equal([1.5, -2]);
    const parts = own(
      new CompositeBuffer([own(IoBuffer.wrap(Buffer.of(1))), own(IoBuffer.wrap(Buffer.of(0)))]),
    );
    cache.set('composite', Object.assign(parts, { order: 'LE' }));
    expect(own(cache.get('composite')).getShort()).to.equal(1);
  });

  it('keeps a buffer of its pool with no copy only if it is read-only or transferred, and counts its whole chunk', () => {
    const cache = open();
    const whole = own(cache.allocator.allocate(4 * KIB)).skip(4000);
    const isSame = (key) => own(cache.get(key)).bytes().byteOffset === whole.bytes().byteOffset;
    cache.set('copied', whole);
    cache.set('read-only', own(whole.asReadOnlyBuffer()));
    cache.set('transferred', whole.acquire(), { transfer: true });
    const foreign = bufferOf(simple(), 'foreign');
    cache.set('foreign', foreign, { transfer: true });
    expect(['copied', 'read-only', 'transferred'].map(isSame)).to.deep.equal([false, true, true]);
    expect([cache.stats().bytes, whole.position, foreign.isReleased]).to.deep.equal([
      128 + 8 * KIB + 64,
      4000,
      true,
    ]);
    whole.release();
    expect(whole.isReleased).to.equal(true);
  });

  it('gives a transferred reference away when it returns false, and not when it throws', () => {
    const cache = open({ maxBytes: 64 });
    const [dropped, refused] = [1, 2].map(() => own(cache.allocator.allocate(128)));
    expect(cache.set('key', dropped, { transfer: true })).to.equal(false);
    const { message } = throwsCode(EXHAUSTED, () => cache.set('key', refused, { transfer: true, pin: true }));
    expect([dropped.isReleased, refused.isReleased]).to.deep.equal([true, false]);
    expect(message).to.match(/takes 128 B.*maxBytes is 64\./);
  });

  it('evicts what has not been read lately, and counts it', () => {
    const cache = open({ maxEntries: 100 });
    const hot = Array.from({ length: 50 }, (_, index) => `hot ${index}`);
    for (let round = 0; round < 40; round++) {
      for (const key of hot) if (textAt(cache, key) === undefined) cache.set(key, key);
      for (let cold = 0; cold < 25; cold++) cache.set(`cold ${round} ${cold}`, 'once');
    }
    expect(cache.stats()).to.deep.equal({
      entries: 100,
      bytes: 6400,
      hits: 1950,
      misses: 50,
      evictions: 950,
    });
  });

  it('replaces a pinned value of its whole size, again and again', () => {
    const cache = open({ maxBytes: 48 * MIB });
    for (let round = 1; round <= 4; round++)
      cache.set('model', new Uint8Array(48 * MIB).fill(round, 0, 1), PIN);
    expect([own(cache.get('model')).get(), cache.stats().evictions]).to.deep.equal([4, 0]);
  });

  it('evicts to make room in a pool that others use, but never the key that it is setting', () => {
    const allocator = cached({ maxBytes: 64 * KIB });
    const cache = open({ allocator });
    own(allocator.allocate(32 * KIB));
    for (const key of ['a', 'b']) cache.set(key, new Uint8Array(16 * KIB));
    expect([cache.set('a', new Uint8Array(16 * KIB)), keysOf(cache)]).to.deep.equal([true, ['a']]);
    expect([cache.set('a', new Uint8Array(32 * KIB)), keysOf(cache)]).to.deep.equal([false, []]);
    expect(allocator.stats().refusals).to.equal(0);
  });

  it('evicts from a full bucket, and refuses a key only if all of that is pinned', () => {
    const cache = open();
    // Every key then has one hash.
    cache._table.layout.sections.seeds.fill(0);
    cache.set('loose', 'x');
    for (let key = 0; key < 31; key++) cache.set(`${key}`, `${key}`, PIN);
    expect([cache.has('loose'), cache.set('more', 'x'), cache.set('7', 'again', PIN)]).to.deep.equal([
      false,
      false,
      true,
    ]);
    expect([cache.size, textAt(cache, '30'), cache.stats().evictions]).to.deep.equal([31, '30', 1]);
  });

  it('holds as many pins as it may have entries, whatever the keys have in common', () => {
    const cache = open({
      maxBytes: 64 * MIB,
      maxEntries: 2 ** 15,
      allocator: cached({ leakDetection: 'off' }),
    });
    // These all collide under the hash of Java, and differ only in the top bit of each unit besides.
    const keyOf = (bits) =>
      Array.from({ length: 15 }, (_, at) => ((bits >> at) & 1 ? 'Aa\u8000' : 'BB\0')).join('');
    for (let bits = 0; bits < 2 ** 15; bits++) cache.set(keyOf(bits), '', PIN);
    expect(cache.stats()).to.include({ entries: 2 ** 15, evictions: 0 });
  });

  it('expires entries by a clock that only runs forward, and pins only by their own ttlMs', async () => {
    const { seen, isStored } = await inProcess(
      ({ SharedCache }) => {
        const cache = new SharedCache({ maxBytes: 256, ttlMs: 100 });
        cache.set('plain', '');
        cache.set('longer', '', { ttlMs: 200 });
        cache.set('pinned', '', { pin: true });
        cache.set('timed pin', '', { pin: true, ttlMs: 300 });
        Date.now = () => 1e15;
        const seen = [99, 1, 100, 100].map((ms) => globalThis.advance(ms) && [...cache.keys()].sort().join());
        seen.push([cache.has('plain'), cache.get('plain'), cache.delete('plain')].join());
        return { seen, isStored: cache.set('large', new Uint8Array(192)) };
      },
      undefined,
      VIRTUAL_TIME,
    );
    expect(seen).to.deep.equal([
      'longer,pinned,plain,timed pin',
      'longer,pinned,timed pin',
      'pinned,timed pin',
      'pinned',
      'false,,false',
    ]);
    expect(isStored).to.equal(true);
  });

  it('refuses bad input, and changes nothing', async () => {
    const cache = open({ name: 'strict' });
    cache.set('key', 'kept');
    for (const key of [1, undefined, Object('key'), 'k'.repeat(1025)])
      for (const method of ['get', 'has', 'delete', 'set'])
        throwsCode('ERR_OUT_OF_RANGE', () => cache[method](key, ''));
    for (const [value, options] of [
      [7],
      [null],
      [{}],
      ['', { ttlMs: -1 }],
      ['', { pin: 1 }],
      ['', { transfer: 'yes' }],
      ['', 5],
    ])
      throwsCode('ERR_OUT_OF_RANGE', () => cache.set('key', value, options));
    throwsCode('ERR_BAD_DATA', () => cache.set('key', '\ud800'));
    const released = cache.allocator.allocate(1);
    throwsCode('ERR_RELEASED', () => cache.set('key', released.release() ?? released));
    for (const options of [
      { maxBytes: undefined },
      { maxBytes: 63 },
      { maxEntries: 2 ** 20 + 1 },
      { ttlMs: Number.NaN },
      { allocator: simple() },
      { name: 1 },
    ])
      throwsCode('ERR_OUT_OF_RANGE', () => open(options));
    throwsCode('ERR_STALE_HANDLE', () => SharedCache.attach(JSON.parse(JSON.stringify(cache.share()))));
    expect(() => structuredClone(cache)).to.throw(/share\(\)/);
    const [warning] = await warningsOf(() => cache.set('other', '', { ttlms: 5 }));
    expect([textAt(cache, 'key'), warning.code]).to.deep.equal(['kept', 'SLABPOOL_UNKNOWN_OPTION']);
    const [synonym] = await warningsOf(() => cache.set('other', '', { ttl: 5 }));
    expect(synonym.message).to.include('Did you mean "ttlMs"');
    const [encoding] = await warningsOf(() => cache.allocator.from('aGk=', 'base64').release());
    expect(encoding.code).to.equal('SLABPOOL_IGNORED_OPTION');
    expect(inspect(cache)).to.equal('SharedCache "strict" { 2 entries, 128 B of 1 MiB }');
  });

  it('evicts nothing for a value that the rest of its pool leaves no room for', async () => {
    const cache = open({ name: 'crowded', allocator: cached({ maxBytes: MIB }) });
    own(cache.allocator.allocate(MIB / 2));
    cache.set('small', '');
    await warningsOf(() => expect(cache.set('large', new Uint8Array(700 * KIB))).to.equal(false));
    expect(keysOf(cache)).to.deep.equal(['small']);
  });

  it('says why a value does not fit', async () => {
    const causeOf = (cache, size) =>
      throwsCode(EXHAUSTED, () => cache.set('key', new Uint8Array(size), PIN)).message;
    expect(causeOf(open({ maxBytes: 1e6 }), 990_000)).to.include('rounded up');
    const cache = open({ name: 'full', allocator: cached({ maxBytes: MIB }) });
    cache.set('pin', new Uint8Array(MIB), PIN);
    expect(causeOf(cache, 1)).to.include('Delete some pins');
    own(cache.get('pin'));
    cache.delete('pin');
    expect(causeOf(cache, 1)).to.include('Release what get() gives');
    const warnings = await warningsOf(() =>
      expect([cache.set('a', 'a'), cache.set('b', 'b')]).to.deep.equal([false, false]),
    );
    expect(warnings.map(({ code }) => code)).to.deep.equal(['SLABPOOL_CACHE_POOL_FULL']);
  });

  it('fails every read and write once it is destroyed', () => {
    const cache = open();
    cache.set('key', '', PIN);
    cache[Symbol.dispose]();
    for (const method of ['get', 'set', 'has', 'delete', 'clear', 'keys', 'stats'])
      throwsCode('ERR_DISPOSED', () => cache[method]('key', ''));
    throwsCode('ERR_DISPOSED', () => cache.size);
    expect([cache.allocator.stats().liveBuffers, inspect(cache).includes('destroyed')]).to.deep.equal([
      0,
      true,
    ]);
  });

  it("shows apart in reports, where a forgotten get is its thread's", () => {
    const allocator = cached({ leakDetection: 'all' });
    const [cache, before] = [open({ allocator }), allocator.snapshot()];
    for (const key of ['a', 'b', 'c']) cache.set(key, new Uint8Array(KIB));
    const forgetful = () => own(cache.get('a'));
    forgetful();
    const [kept, held] = allocator.leaks();
    expect([kept.cached, kept.count, 'cached' in held, held.count]).to.deep.equal([true, 2, false, 1]);
    expect(held.references[0].stack).to.match(/^\s*at forgetful/);
    expect([
      allocator.stats().handlesInFlight,
      allocator.revokeAbandoned(),
      allocator.snapshot().threads[0].liveBuffers,
    ]).to.deep.equal([0, 0, 1]);
    expect(throwsCode('ERR_LEAKED', () => assertNoLeaks(allocator)).message).to.match(
      /has 3 buffers.*1 buffer \(1 KiB\) held by.*2 buffers \(2 KiB\) kept by a SharedCache/s,
    );
    expect(
      diffSnapshots(before, allocator.snapshot()).sites.map(({ count, cached }) => [count, cached]),
    ).to.deep.equal([
      [1, undefined],
      [2, true],
    ]);
  });

  it('is what the error for a used handle points to', () => {
    const handle = cached().allocate(1).transfer();
    IoBuffer.revoke(handle);
    expect(throwsCode('ERR_STALE_HANDLE', () => IoBuffer.receive(handle)).message).to.include('SharedCache');
  });
});
