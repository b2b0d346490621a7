import { IoBuffer } from 'slabpool';
import { cached, custom } from '../support/allocators.js';
import { expect } from '../support/expect.js';
import { inProcess, VIRTUAL_TIME } from '../support/threads.js';

describe('a wait that sees no release for 30 seconds', () => {
  const stall = async ({ CachedAllocator, turns, data }) => {
    const warnings = [];
    let now = 0;
    process.on('warning', ({ code, message }) => warnings.push({ now, code, message }));
    const allocator = new CachedAllocator({ name: 'tight', maxBytes: 2 ** 20, leakDetection: 'all' });
    const hoarder = () => allocator.allocate(2 ** 19);
    const [large, small] = [hoarder(), allocator.allocate(64)];
    const waiting = allocator.allocateAsync(2 ** 20);
    await turns();
    while (now < 120_000) {
      now = globalThis.advance(10_000);
      if (now === data.releaseAt) small.free();
      await turns();
    }
    large.free();
    small.free();
    return { warnings, capacity: (await waiting).capacity };
  };

  it('warns once, with who holds the pool, and goes on waiting', async () => {
    const { warnings, capacity } = await inProcess(stall, {}, VIRTUAL_TIME);
    expect(warnings.map(({ now, code }) => [now, code])).to.deep.equal([[30_000, 'SLABPOOL_STALLED']]);
    expect(warnings[0].message).to.match(
      /1 call has waited.*"tight".*512 KiB\) held by thread 0.*at hoarder/s,
    );
    expect(capacity).to.equal(2 ** 20);
  });

  it('counts from the last release', async () => {
    const { warnings } = await inProcess(stall, { releaseAt: 20_000 }, VIRTUAL_TIME);
    expect(warnings.map(({ now }) => now)).to.deep.equal([50_000]);
  });
});

for (const [kind, make] of Object.entries({ cached, custom })) {
  describe(`a view that outlives its buffer, in the ${kind} allocator`, () => {
    it("reads 0xDE at 'all', from the last release on", () => {
      const buffer = make({ leakDetection: 'all' }).allocate(100).fill(1, 100).flip();
      const view = buffer.bytes();
      const handle = buffer.transfer();
      expect([...new Set(view)]).to.deep.equal([1]);
      IoBuffer.receive(handle).release();
      expect([...new Set(view)]).to.deep.equal([0xde]);
    });

    it('is left alone when leaks are sampled', () => {
      const buffer = make({ leakDetection: 'sampled' }).allocate(100);
      const view = buffer.bytes();
      buffer.release();
      expect([...new Set(view)]).to.deep.equal([0]);
    });
  });
}

describe('a misspelt option of an allocator', () => {
  it('warns once, with the right name, and a key of the program does not', async () => {
    const { stderr } = await inProcess(({ CachedAllocator, SimpleAllocator }) => {
      for (let count = 0; count < 2; count++) new CachedAllocator({ maxbytes: 4096, tenant: 7 });
      new SimpleAllocator({ leakdetection: 'all' });
      return {};
    });
    expect(stderr.match(/(?<=SLABPOOL_UNKNOWN_OPTION.*Did you mean ")\w+/g)).to.deep.equal([
      'maxBytes',
      'leakDetection',
    ]);
    expect(stderr).not.to.include('tenant');
  });
});
