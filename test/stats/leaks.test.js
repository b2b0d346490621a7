import { readFileSync } from 'node:fs';
import { IoBuffer } from 'slabpool';
import { diffSnapshots } from 'slabpool/diagnostics';
import { assertNoLeaks } from 'slabpool/testing';
import { cached, EVERY_KIND, own } from '../support/allocators.js';
import { expect, throwsCode } from '../support/expect.js';
import { inProcess, spawn } from '../support/threads.js';

const ALL = { leakDetection: 'all' };
const topFrame = (leak) => leak.stack.split('\n')[0];

for (const [kind, make] of EVERY_KIND) {
  describe(`leaks() of the ${kind} allocator`, () => {
    it("groups by site and state, largest first, from the user's frame", async () => {
      const allocator = make(ALL);
      IoBuffer.setAllocator(allocator);
      const small = () => own(IoBuffer.allocate(64));
      const large = () => allocator.allocateAsync(4096);
      const grown = (buffer) => buffer.expand(1024);
      allocator.allocate(64).release();
      for (let count = 0; count < 3; count++) small();
      grown(own(allocator.allocateUnsafe(1)));
      const handle = (await large()).transfer();
      const leaks = allocator.leaks();
      expect(
        leaks.map((leak) => [leak.count, leak.state, leak.threadId, /at (\w+)/.exec(topFrame(leak))[1]]),
      ).to.deep.equal([
        [1, 'in-flight', 0, 'large'],
        [1, 'held', 0, 'grown'],
        [3, 'held', 0, 'small'],
      ]);
      expect(leaks[0].ageMs).to.be.within(0, 60_000);
      const { message } = throwsCode('ERR_LEAKED', () => assertNoLeaks(allocator));
      expect(message).to.match(/5 buffers.*in flight from thread 0.*at large.*3 buffers .* held/s);
      const snapshot = allocator.snapshot();
      expect(JSON.parse(JSON.stringify(snapshot))).to.deep.equal(snapshot);
      expect(snapshot.sizeClasses.reduce((sum, row) => sum + row.liveBytes, 0)).to.equal(
        snapshot.stats.liveBytes,
      );
      expect(snapshot.threads).to.have.length(1);
      expect(snapshot.threads[0]).to.include({ liveBuffers: 4, handlesInFlight: 1 });
      IoBuffer.revoke(handle);
    });
  });
}

describe('leak tracking', () => {
  it('finds the line of one leak in 100,000, on a blocked worker', async () => {
    const allocator = cached(ALL);
    const worker = spawn(({ Allocator, data, post, block }) => {
      const pool = Allocator.attach(data);
      for (let round = 0; round < 100_000; round++) {
        if (round === 77_777) globalThis.leaked = pool.allocate(64);
        pool.allocate(64).release();
      }
      post('done');
      block();
    }, allocator.share());
    await worker.next();
    const leaks = allocator.leaks();
    expect(leaks).to.have.length(1);
    expect(leaks[0]).to.include({ count: 1, threadId: worker.threadId, state: 'held' });
    expect(topFrame(leaks[0])).to.include('test-body.js:4:');
  });

  it("never gives a reused chunk an earlier allocation's stack", () => {
    const allocator = cached({ leakDetection: 'sampled' });
    let tracked = 0;
    for (let round = 0; round < 2000; round++) {
      const buffer =
        round % 2 === 0
          ? (function even() {
              return allocator.allocate(8);
            })()
          : (function odd() {
              return allocator.allocate(8);
            })();
      const [leak] = allocator.leaks();
      if (leak.stack !== undefined)
        expect([++tracked, topFrame(leak)][1]).to.include(round % 2 === 0 ? 'even' : 'odd');
      buffer.release();
    }
    expect(tracked).to.be.within(10, 1000);
  });

  it('samples out of step with any period', () => {
    const allocator = cached({ leakDetection: 'sampled' });
    const sites = [() => allocator.allocate(8), () => allocator.allocate(8)];
    const buffers = Array.from({ length: 50_000 }, (_, index) => sites[index % 2]());
    const tracked = new Set(
      allocator
        .leaks()
        .filter((leak) => leak.stack)
        .map(topFrame),
    );
    for (const buffer of buffers) buffer.release();
    expect(tracked.size).to.equal(2);
  });

  it('records nothing when off, and says how to turn it on', () => {
    const allocator = cached({ leakDetection: 'off' });
    for (let count = 0; count < 500; count++) own(allocator.allocate(8));
    expect(allocator.leaks()).to.deep.equal([{ count: 500, bytes: 32_000, threadId: 0, state: 'held' }]);
    expect(throwsCode('ERR_LEAKED', () => assertNoLeaks(allocator)).message).to.include('SLABPOOL_LEAKS=all');
  });

  it('says when it is full, and keeps control characters out of stacks', () => {
    const allocator = cached(ALL);
    const from = (name) => own({ [name]: () => allocator.allocate(8) }[name]());
    from('bell\x07\x1b[2J');
    expect(allocator.leaks()[0].stack).to.include('bell\\u0007\\u001b[2J');
    for (let site = 0; site < 4200; site++) from(`site${site}`);
    expect(allocator.snapshot().tracking.full).to.equal(true);
    expect(allocator.leaks()[0].stack).to.include('tracking is full');
  });
});

describe('a buffer that is collected unreleased', () => {
  const forget = async ({ CachedAllocator, IoBuffer, collect, data }) => {
    const reports = [];
    const allocator = new CachedAllocator({
      maxBytes: 256,
      onLeak: data.hasCallback ? (leak) => reports.push(leak) : undefined,
    });
    (function careless() {
      for (let count = 0; count < 3; count++) {
        const buffer = allocator.allocate(64);
        if (count === 1) IoBuffer.revoke(buffer.share());
        if (data.isClean) buffer.release();
      }
    })();
    await collect();
    allocator.allocate(64).release();
    return { reports, leaks: allocator.leaks() };
  };
  const env = { SLABPOOL_LEAKS: 'all' };

  it('causes one warning for each site, and is never reused', async () => {
    const { leaks, stderr } = await inProcess(forget, {}, env);
    expect(stderr.match(/SLABPOOL_LEAK\b.*\n.*at careless/g)).to.have.length(1);
    expect(leaks).to.have.length(1);
    expect(leaks[0]).to.include({ count: 3, state: 'collected' });
  });

  it('goes to onLeak instead, if there is one', async () => {
    const { reports, stderr } = await inProcess(forget, { hasCallback: true }, env);
    expect([reports.length, reports[0].bytes, stderr]).to.deep.equal([3, 64, '']);
    expect(topFrame(reports[0])).to.include('careless');
  });

  it('is not reported by a clean program', async () => {
    expect(await inProcess(forget, { isClean: true }, env)).to.deep.equal({
      reports: [],
      leaks: [],
      stderr: '',
    });
  });
});

describe('diffSnapshots', () => {
  const stored = () =>
    JSON.parse(readFileSync(new URL('../fixtures/stored/snapshot-1.json', import.meta.url), 'utf8'));

  it('lists what grew, largest first, also after JSON', () => {
    const allocator = cached(ALL);
    const shrinking = allocator.allocate(256);
    own(allocator.allocate(512));
    const before = JSON.parse(JSON.stringify(allocator.snapshot()));
    shrinking.release();
    for (let count = 0; count < 2; count++) own(allocator.allocate(64));
    own(allocator.allocate(1024));
    const diff = diffSnapshots(before, allocator.snapshot());
    expect(diff.sizeClasses).to.deep.equal([
      { size: 1024, count: 1, bytes: 1024 },
      { size: 64, count: 2, bytes: 128 },
    ]);
    expect([diff.liveBuffers, diff.liveBytes, diff.sites.map((site) => site.bytes)]).to.deep.equal([
      2,
      896,
      [1024, 128],
    ]);
  });

  it('reads a stored snapshot of version 1', () => {
    expect(diffSnapshots(cached().snapshot(), stored()).sites).to.deep.equal([
      { count: 3, bytes: 3072, stack: '    at handle (file:///app/server.js:12:30)' },
    ]);
  });

  it('refuses an unknown version, and what is not a snapshot', () => {
    expect(
      throwsCode('ERR_BAD_DATA', () => diffSnapshots(stored(), { ...stored(), version: 2 })).message,
    ).to.include('version 2');
    for (const bad of [
      null,
      '{}',
      [stored()],
      { ...stored(), leaks: [null] },
      { ...stored(), stats: undefined },
    ])
      throwsCode('ERR_BAD_DATA', () => diffSnapshots(bad, stored()));
  });
});
