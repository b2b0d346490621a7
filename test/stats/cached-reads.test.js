import { open } from '../cache/support.js';
import { cleanups, MIB } from '../support/allocators.js';
import { expect } from '../support/expect.js';
import { inProcess, VIRTUAL_TIME } from '../support/threads.js';
import { simulate } from './simulate.js';

/** A value so large is sure to be tracked. Each read takes 200 ns. */
function hotValue(seed) {
  const world = simulate(seed);
  const cache = open({ maxBytes: 16 * MIB });
  cache.set('key', new Uint8Array(4 * MIB));
  const kept = [];
  cleanups.push(() => kept.map((it) => it.release()));
  const read = (count) => {
    for (let left = count; left > 0; left--, world.ms += 2e-4) cache.get('key').release();
  };
  const forgetful = () => kept.push(cache.get('key'));
  const isNamed = () =>
    cache.allocator
      .leaks()
      .some(({ references = [] }) => references.some(({ stack }) => stack === 'forgetful'));
  return { cache, read, forgetful, isNamed };
}

describe('a tracked value of a cache', () => {
  it('names a forgotten get, when it is seldom read', () => {
    const { read, forgetful, isNamed } = hotValue(1);
    read(100);
    forgetful();
    expect(isNamed()).to.equal(true);
  });

  it('tracks few of its reads when it is hot, though one was forgotten', () => {
    const { cache, read, forgetful } = hotValue(2);
    forgetful();
    read(10_000);
    let tracked = 0;
    for (let left = 10_000; left > 0; left--) {
      const value = cache.get('key');
      if (value._lease.watched !== undefined) tracked++;
      value.release();
    }
    expect(tracked).to.be.below(10);
  });

  it('names the second forgotten get among a thousand others each', () => {
    const { read, forgetful, isNamed } = hotValue(3);
    read(100_000);
    for (const _ of [1, 2]) read(1000) || forgetful();
    expect(isNamed()).to.equal(true);
  });

  it('names the first that is forgotten after a lull, and not only after the first lull', async () => {
    const names = async ({ SharedCache, turns }) => {
      performance.now = () => globalThis.advance(0);
      const cache = new SharedCache({ maxBytes: 2 ** 24 });
      cache.set('key', new Uint8Array(2 ** 22));
      for (const _ of [1, 2]) {
        for (let left = 10_000; left > 0; left--) cache.get('key').release();
        globalThis.advance(100);
        await turns();
      }
      globalThis.kept = (function forgetful() {
        return cache.get('key');
      })();
      return cache.allocator.leaks()[0];
    };
    expect((await inProcess(names, undefined, VIRTUAL_TIME)).references[0].stack).to.match(/^ +at forgetful/);
  });
});
