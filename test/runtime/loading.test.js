import { CachedAllocator } from 'slabpool';
import { expect } from '../support/expect.js';
import { skip } from '../support/skip.js';
import { node } from '../support/threads.js';

/** All that slabpool may load unasked. Each is cheap, or is loaded by Node itself. */
const CHEAP = 'diagnostics_channel module os perf_hooks timers/promises url util/types'.split(' ');

async function loadedBy(step) {
  const { status, stdout, stderr } = await node(['test/runtime/loading.cjs', step]);
  expect(status, stderr).to.equal(0);
  return JSON.parse(stdout);
}

function expectCheap({ builtIns, files }, wanted) {
  expect(builtIns.filter((name) => !CHEAP.includes(name))).to.deep.equal([]);
  expect(files).to.have.members(wanted);
}

describe('a thread loads', () => {
  it('only the core for a pool, and no koffi before anything is due', async () => {
    expectCheap(await loadedBy('pool'), ['index.cjs', 'core.cjs']);
  });

  it('no cache, channel or input for a task', async () => {
    for (const side of await loadedBy('task')) expectCheap(side, ['index.cjs', 'core.cjs', 'piscina.cjs']);
  });

  it("no undici to purge a worker's pool", async function () {
    if (!CachedAllocator.canPurge) skip(this.test, 'nothing is purged here');
    expectCheap(await loadedBy('purge'), ['index.cjs', 'core.cjs', 'koffi.node']);
  });

  it('each part at its first use, bound to the core that asked, though the cache of modules was cleared', async () => {
    const { files, results } = await loadedBy('parts');
    expect(files).to.include.members(['cache.cjs', 'channel.cjs', 'io.cjs']);
    expect(results).to.deep.equal([true, true, true]);
  });
});

describe("a pool's id", () => {
  it('is its own, though Math.random gives one number', async () => {
    const program = `Math.random = () => 0.5;
      const { Allocator, CachedAllocator } = require('slabpool');
      const pools = [new CachedAllocator(), new CachedAllocator()];
      console.log(pools.every((pool) => Allocator.attach(pool.share()) === pool));`;
    expect((await node(['-e', program])).stdout.trim()).to.equal('true');
  });
});
