/** Races that are too narrow for the random checker to meet often, each staged step by step. */
import { IoBuffer } from 'slabpool';
import { own } from '../support/allocators.js';
import { expect } from '../support/expect.js';
import { spawn } from '../support/threads.js';
import { keysOf, open, PIN, textAt } from './support.js';

const OVER_HALF = new Uint8Array(600 * 1024);

/** Makes one call, and pauses around the first call of a step of the protocol. */
function pauseInCall({ SharedCache, data: { handle, gate, call, args, pauses }, post }) {
  const cache = SharedCache.attach(handle);
  const table = cache._table;
  const owners = {
    evict: table,
    change: table.lookup.buckets,
    takeToFree: table.entries,
    addReader: table.store.records,
  };
  const pause = () => {
    post('paused');
    Atomics.wait(gate, 0, 0);
    Atomics.store(gate, 0, 0);
  };
  for (const [step, when] of Object.entries(pauses)) {
    owners[step][step] = (...given) => {
      delete owners[step][step];
      if (when !== 'after') pause();
      const result = owners[step][step](...given);
      if (when !== 'before') pause();
      return result;
    };
  }
  post(cache[call](...args));
}

async function paused(cache, pauses, call, ...args) {
  const gate = new Int32Array(new SharedArrayBuffer(4));
  const worker = spawn(pauseInCall, { handle: cache.share(), gate, call, args, pauses });
  expect(await worker.next()).to.equal('paused');
  const resume = () => {
    Atomics.store(gate, 0, 1);
    Atomics.notify(gate, 0);
    return worker.next();
  };
  return { resume, kill: () => worker.terminate() };
}

describe('writes to a cache that race', () => {
  it('keep the key of a set whose only victim another thread removes', async () => {
    const cache = open();
    cache.set('victim', OVER_HALF);
    const setter = await paused(cache, { evict: 'before' }, 'set', 'key', OVER_HALF);
    cache.delete('victim');
    expect([await setter.resume(), keysOf(cache)]).to.deep.equal([true, ['key']]);
  });

  it('count once an entry that two of them tried to remove', async () => {
    const cache = open();
    cache.set('key', OVER_HALF);
    cache.set('bystander', '');
    const loser = await paused(cache, { change: 'before', takeToFree: 'after' }, 'delete', 'key');
    const winner = await paused(cache, { change: 'after' }, 'set', 'key', OVER_HALF);
    await loser.resume();
    expect([await winner.resume(), cache.stats().evictions]).to.deep.equal([true, 0]);
    await loser.kill();
  });

  it('give no pin the room of one whose removal is cut off', async () => {
    const cache = open();
    cache.set('key', OVER_HALF, PIN);
    const deleter = await paused(cache, { change: 'before' }, 'delete', 'key');
    expect(() => cache.set('other', OVER_HALF, PIN)).to.throw(/Pins take/);
    await deleter.kill();
    expect(keysOf(cache)).to.deep.equal(['key']);
  });

  it('never evict a pin that has taken the place of the victim', async () => {
    const cache = open();
    cache.set('victim', OVER_HALF);
    const setter = await paused(cache, { evict: 'before' }, 'set', 'key', OVER_HALF);
    cache.delete('victim');
    cache.set('pin', '', PIN);
    await setter.resume();
    expect(keysOf(cache)).to.deep.equal(['key', 'pin']);
  });

  it("leave a chunk's next owner free to resize while a late reader looks at it", async () => {
    const cache = open();
    cache.set('key', 'value');
    const value = cache.get('key');
    const { byteOffset } = value.bytes();
    value.release();
    const reader = await paused(cache, { addReader: 'around' }, 'get', 'key');
    cache.delete('key');
    const next = own(cache.allocator.allocate(5));
    IoBuffer.revoke(next.share());
    await reader.resume();
    expect([next.bytes().byteOffset, next.expand(4096).capacity >= 4096]).to.deep.equal([byteOffset, true]);
    expect(await reader.resume()).to.equal(undefined);
  });

  it("lose no change when a bucket's version comes round again", () => {
    const cache = open({ maxEntries: 8 });
    const { buckets } = cache._table.layout.sections;
    cache.set('a', 'old');
    const stampOfA = buckets[1];
    cache.set('b', 'old');
    buckets[1] = ((stampOfA & ~31) - 32) | (buckets[1] & 31);
    cache.set('a', 'new');
    cache.set('b', 'new');
    expect([textAt(cache, 'a'), keysOf(cache)]).to.deep.equal(['new', ['a', 'b']]);
  });
});
