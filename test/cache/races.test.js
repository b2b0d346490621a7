/** Races that are too narrow for the random checker to meet often, each staged step by step. */
import { IoBuffer } from 'slabpool';
import { own } from '../support/allocators.js';
import { expect } from '../support/expect.js';
import { spawn } from '../support/threads.js';
import { keysOf, open, PIN, textAt } from './support.js';

const OVER_HALF = new Uint8Array(600 * 1024);

/** Makes one call. Each pause is `[when, nth, …sections]`: before or after the nth atomic write to those sections. */
function pauseInCall({ SharedCache, data: { handle, gate, call, args, pauses }, post }) {
  const cache = SharedCache.attach(handle);
  const sections = { ...cache._table.store.ledger.sections, ...cache._table.layout.sections };
  const { compareExchange, store } = Atomics;
  const counts = pauses.map(() => 0);
  const isIn = (words, index) => (name) =>
    words.buffer === sections[name].buffer &&
    words.byteOffset === sections[name].byteOffset &&
    // A bucket's head is the first of its 32 pairs.
    (name !== 'buckets' || index % 32 === 0);
  const pause = () => {
    post('paused');
    Atomics.wait(gate, 0, 0);
    store(gate, 0, 0);
  };
  const stepping = (write) => (words, index, a, b) => {
    const due = pauses.filter(
      ([, nth, ...names], it) => names.some(isIn(words, index)) && ++counts[it] === nth,
    );
    if (due.some(([when]) => when === 'before')) pause();
    const result = write(words, index, a, b);
    if (due.some(([when]) => when === 'after')) pause();
    return result;
  };
  Object.assign(Atomics, { compareExchange: stepping(compareExchange), store: stepping(store) });
  post(cache[call](...args));
}

const BEFORE_THE_CHANGE = ['before', 1, 'buckets'];
const AFTER_THE_CHANGE = ['after', 1, 'buckets'];
/** A write takes a row of the journal with one swap, and closes it with one store. */
const BEFORE_ITS_EVICTION = ['before', 3, 'journals'];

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
    const setter = await paused(cache, [BEFORE_ITS_EVICTION], 'set', 'key', OVER_HALF);
    cache.delete('victim');
    expect([await setter.resume(), keysOf(cache)]).to.deep.equal([true, ['key']]);
  });

  it('count once an entry that two of them tried to remove', async () => {
    const cache = open();
    cache.set('key', OVER_HALF);
    cache.set('bystander', '');
    const loser = await paused(cache, [BEFORE_THE_CHANGE, ['after', 1, 'entries']], 'delete', 'key');
    const winner = await paused(cache, [AFTER_THE_CHANGE], 'set', 'key', OVER_HALF);
    await loser.resume();
    expect([await winner.resume(), cache.stats().evictions]).to.deep.equal([true, 0]);
    await loser.kill();
  });

  it('give no pin the room of one whose removal is cut off', async () => {
    const cache = open();
    cache.set('key', OVER_HALF, PIN);
    const deleter = await paused(cache, [BEFORE_THE_CHANGE], 'delete', 'key');
    expect(() => cache.set('other', OVER_HALF, PIN)).to.throw(/Pins take/);
    await deleter.kill();
    expect(keysOf(cache)).to.deep.equal(['key']);
  });

  it('never evict a pin that has taken the place of the victim', async () => {
    const cache = open();
    cache.set('victim', OVER_HALF);
    const setter = await paused(cache, [BEFORE_ITS_EVICTION], 'set', 'key', OVER_HALF);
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
    const reader = await paused(
      cache,
      [
        ['before', 1, 'records'],
        ['after', 2, 'records', 'chunks'],
      ],
      'get',
      'key',
    );
    cache.delete('key');
    const next = own(cache.allocator.allocate(5));
    IoBuffer.revoke(next.share());
    await reader.resume();
    expect([next.bytes().byteOffset, next.expand(4096).capacity >= 4096]).to.deep.equal([byteOffset, true]);
    expect(await reader.resume()).to.equal(undefined);
  });

  it("lose no change when a bucket's version comes round again", () => {
    const cache = open({ maxEntries: 8 });
    const { buckets, seeds } = cache._table.layout.sections;
    // Every key then has the first bucket.
    seeds.fill(0);
    cache.set('a', 'old');
    const stampOfA = buckets[1];
    cache.set('b', 'old');
    buckets[1] = ((stampOfA & ~31) - 32) | (buckets[1] & 31);
    cache.set('a', 'new');
    cache.set('b', 'new');
    expect([textAt(cache, 'a'), keysOf(cache)]).to.deep.equal(['new', ['a', 'b']]);
  });
});
