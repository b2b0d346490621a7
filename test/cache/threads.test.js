import { SharedCache } from 'slabpool';
import { runAs, startPool } from '../piscina/pool.js';
import { cached, MIB, own } from '../support/allocators.js';
import { expect } from '../support/expect.js';
import { inProcess, spawn } from '../support/threads.js';
import { keysOf, open, PIN, textAt } from './support.js';

/** Makes one call, and stops for good after `steps` atomic writes. */
function stopInCall({ SharedCache, data: { handle, call, steps }, post, block }) {
  const cache = SharedCache.attach(handle);
  let left = steps;
  for (const name of ['compareExchange', 'store']) {
    const real = Atomics[name];
    Atomics[name] = (...args) => {
      const result = real(...args);
      if (--left === 0) block(post('stopped'));
      return result;
    };
  }
  if (call === 'get') cache.get('key').release();
  else cache[call]('key', 'new', { pin: true });
  post('finished');
}

describe('a cache on several threads', () => {
  it('keeps what a worker set after it has gone, and counts for all', async () => {
    const cache = open();
    cache.set('question', 'why');
    const worker = spawn(({ SharedCache, data }) => {
      const cache = SharedCache.attach(data);
      cache.set('answer', `${cache.get('question').getText()} not`, { ttlMs: 60_000 });
      cache.set('brief', '', { ttlMs: 0 });
    }, cache.share());
    await worker.exited;
    cache.allocator.revokeAbandoned();
    expect([textAt(cache, 'answer'), textAt(cache, 'brief')]).to.deep.equal(['why not', undefined]);
    expect([cache.stats().hits, cache.stats().misses, SharedCache.attach(cache.share())]).to.deep.equal([
      2,
      1,
      cache,
    ]);
  });

  it('crosses by itself in a payload and a result', async () => {
    const cache = open();
    const handler = ({ cache }) => cache.set('key', 'from a task') && [cache, cache.get('key')];
    const [same, value] = await runAs(startPool(), handler, { cache });
    expect([same === cache, own(value).getText()]).to.deep.equal([true, 'from a task']);
  });

  for (const [call, outcomes] of Object.entries({
    set: ['old', 'new'],
    delete: ['old', undefined],
    get: ['old'],
  })) {
    it(`goes on while a ${call} is stopped at any step, and loses nothing when that thread is killed`, async () => {
      const cache = open({ maxEntries: 2, allocator: cached({ leakDetection: 'off' }) });
      const seen = new Set();
      for (let steps = 1, isStopped = true; isStopped; steps++) {
        cache.set('key', 'old', PIN);
        const worker = spawn(stopInCall, { handle: cache.share(), call, steps });
        isStopped = (await worker.next()) === 'stopped';
        const value = textAt(cache, 'key');
        for (const other of ['a', 'b']) expect(cache.set(other, other)).to.equal(true);
        await worker.terminate();
        cache.set('c', 'c');
        const { length } = keysOf(cache);
        expect([textAt(cache, 'key'), cache.size, cache.allocator.stats().liveBuffers]).to.deep.equal([
          value,
          length,
          length,
        ]);
        expect(length).to.equal(2);
        seen.add(value);
      }
      expect([...seen]).to.deep.equal(outcomes);
    });
  }

  it('leaves nothing live when it is destroyed and dropped during a set whose thread is then killed', async () => {
    const { live } = await inProcess(async ({ CachedAllocator, SharedCache, spawn, once, collect, data }) => {
      const allocator = new CachedAllocator();
      const stopped = (cache) => [spawn(data, { handle: cache.share(), call: 'set', steps: 22 }), cache];
      const worker = await (async ([worker, cache]) => {
        await once(worker, 'message');
        cache.destroy();
        return worker;
      })(stopped(new SharedCache({ maxBytes: 4096, allocator })));
      await collect();
      const live = [allocator.stats().liveBuffers];
      await worker.terminate();
      return { live: [...live, allocator.stats().liveBuffers] };
    }, `${stopInCall}`);
    expect(live).to.deep.equal([1, 0]);
  });

  it('never leaves a pinned key absent or torn while more threads than cores replace it', async () => {
    const cache = open({ maxBytes: MIB });
    cache.set('key', new Uint8Array(600 * 1024), PIN);
    const churn = ({ SharedCache, data, post, threadId }) => {
      const cache = SharedCache.attach(data);
      const value = new Uint8Array(600 * 1024).fill(threadId);
      let faults = 0;
      for (let round = 0; round < 150; round++) {
        cache.set('key', value, { pin: true });
        const read = cache.get('key');
        if (read?.get(0) !== read?.get(read.limit - 1) || read === undefined) faults++;
        read?.release();
      }
      post(faults);
    };
    const faults = await Promise.all(Array.from({ length: 6 }, () => spawn(churn, cache.share()).next()));
    expect([faults, cache.size]).to.deep.equal([[0, 0, 0, 0, 0, 0], 1]);
  });

  it('keeps its totals and every byte through stack overflows', async () => {
    const outcome = await inProcess(async ({ SharedCache }) => {
      const cache = new SharedCache({ maxBytes: 2 ** 20, maxEntries: 4 });
      const values = Array.from({ length: 8 }, (_, key) => new Uint8Array(64).fill(key));
      const read = [];
      const calls = [
        (key) => cache.set(`${key}`, values[key]),
        (key) => (read[read.length] = [key, cache.get(`${key}`)]),
        (key) => cache.delete(`${key}`),
      ];
      for (let key = 0; key < 8; key++) for (const call of [calls[0], ...calls, calls[0]]) call(key);
      let failures = 0;
      for (let index = 0; index < 900; index++) {
        let height = 0;
        const dive = () => {
          try {
            dive();
          } catch {}
          try {
            if (height++ === index >> 4) calls[index % 3](index % 8, ...new Array(index & 15));
          } catch {
            failures++;
          }
        };
        dive();
        if (index % 2 === 0) await undefined;
      }
      const wrong = read.filter(([key, buffer]) => buffer && !buffer.equals(values[key])).length;
      for (const [, buffer] of read) buffer?.release();
      cache.set('last', '');
      const isExact = cache.size === [...cache.keys()].length && cache.size <= 4;
      cache.destroy();
      return {
        overflowed: failures > 0,
        wrong,
        isExact,
        inFlight: cache.allocator.leaks().filter((leak) => leak.cached).length,
      };
    });
    expect(outcome).to.include({ overflowed: true, wrong: 0, isExact: true, inFlight: 0 });
  });
});
