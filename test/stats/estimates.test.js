import { SharedCache } from 'slabpool';
import { diffSnapshots } from 'slabpool/diagnostics';
import { assertNoLeaks } from 'slabpool/testing';
import { Estimates } from '../../build/lib/stats/reporting/estimates.js';
import { AllocationSampler } from '../../build/lib/stats/sampling/allocation-sampler.js';
import { cached, cleanups, EVERY_KIND, KIB, MIB, own } from '../support/allocators.js';
import { expect, throwsCode } from '../support/expect.js';
import { spawn } from '../support/threads.js';
import { simulate } from './simulate.js';

const SAMPLED = { leakDetection: 'sampled', maxBytes: 512 * MIB };
const sum = (rows) => rows.reduce((total, row) => total + row.estimatedBytes, 0);
const estimateAt = (rows, stack) => sum(rows.filter((row) => row.stack === stack));

/** Allocates from a function of this name, which is the whole stack in a simulated world. */
const site = (allocator, name) => ({ [name]: (size) => own(allocator.allocateUnsafe(size)) })[name];

function repeat(count, act) {
  for (let index = 0; index < count; index++) act(index);
}

describe('estimates', () => {
  for (const [kind, make] of EVERY_KIND) {
    it(`put many small buffers of the ${kind} allocator above a few large ones`, () => {
      simulate(1);
      const allocator = make({ leakDetection: 'sampled' });
      const [small, large] = ['small', 'large'].map((name) => site(allocator, name));
      repeat(512, () => small(16 * KIB));
      large(2 * MIB);
      const leaks = allocator.leaks();
      expect(leaks.map(({ stack }) => stack)).to.deep.equal(['small', 'large', undefined]);
      expect([leaks[1].estimatedBytes, leaks[2].estimatedBytes]).to.deep.equal([leaks[1].bytes, 0]);
      expect(sum(leaks)).to.equal(allocator.stats().liveBytes);
      expect(throwsCode('ERR_LEAKED', () => assertNoLeaks(allocator)).message).to.match(
        /stands for an estimated 8 MiB. Allocated\nsmall.*all but an estimated 0 B/s,
      );
    });
  }

  it('are absent at the other levels', () => {
    for (const leakDetection of ['off', 'all']) {
      const allocator = cached({ leakDetection });
      const before = allocator.snapshot();
      own(allocator.allocate(8));
      expect(allocator.leaks()[0]).not.to.have.property('estimatedBytes');
      expect(diffSnapshots(before, allocator.snapshot()).sites[0]).not.to.have.property('estimatedBytes');
    }
  });

  it('allow for the pace, where two sites have one size', () => {
    const world = simulate(2);
    const allocator = cached(SAMPLED);
    const [quiet, busy] = ['quiet', 'busy'].map((name) => site(allocator, name));
    repeat(1000, () => {
      world.ms += 10;
      quiet(16 * KIB);
    });
    world.churn(allocator, 64, 100_000);
    repeat(4000, () => busy(16 * KIB));
    const [first, second] = allocator.leaks();
    expect([first.stack, second.stack, first.bytes < second.bytes]).to.deep.equal(['busy', 'quiet', true]);
    expect(first.estimatedBytes / (4000 * 16 * KIB)).to.be.within(0.85, 1.15);
  });

  it('allow for throttling, where two sites have the size that churns', () => {
    const world = simulate(3);
    const allocator = cached(SAMPLED);
    const [early, late] = ['early', 'late'].map((name) => site(allocator, name));
    repeat(256, () => early(64 * KIB));
    world.churn(allocator, 64 * KIB, 100_000);
    repeat(1024, () => {
      world.churn(allocator, 64 * KIB, 100);
      late(64 * KIB);
    });
    expect(estimateAt(allocator.leaks(), 'late') / (64 * MIB)).to.be.within(0.8, 1.2);
  });

  it('gather a site that is spread over more sizes than it has samples', () => {
    const world = simulate(4);
    const allocator = cached(SAMPLED);
    const [spread, plain] = ['spread', 'plain'].map((name) => site(allocator, name));
    world.churn(allocator, 64, 1e6);
    repeat(8, () => plain(2 * MIB));
    while (allocator.stats().liveBytes < 56 * MIB) spread(Math.floor(2 ** (14 + 6 * Math.random())));
    const leaks = allocator.leaks();
    expect(estimateAt(leaks, 'plain')).to.equal(16 * MIB);
    expect(estimateAt(leaks, 'spread')).to.equal(allocator.stats().liveBytes - 16 * MIB);
  });

  it('do not blame a sample for another size, or for far more than it could stand for', () => {
    const world = simulate(5);
    const allocator = cached(SAMPLED);
    const [innocent, unseen] = ['innocent', 'unseen'].map((name) => site(allocator, name));
    repeat(100, () => innocent(64));
    world.churn(allocator, 128, 1e6);
    // From here each gap is as long as it can be.
    Math.random = () => 1 - 2 ** -53;
    world.churn(allocator, 64, 300_000);
    repeat(10_000, () => unseen(64));
    repeat(10, () => unseen(1000));
    const leaks = allocator.leaks();
    expect(leaks.map(({ stack }) => stack)).to.deep.equal([undefined, 'innocent']);
    expect(leaks[1].estimatedBytes).to.be.below(1000 * 64);
    expect(sum(leaks)).to.equal(allocator.stats().liveBytes);
  });

  it("keep a cache's bytes apart from a leak of the same size", () => {
    simulate(6);
    const allocator = cached(SAMPLED);
    const cache = new SharedCache({ allocator, maxBytes: 32 * MIB });
    cleanups.push(() => cache.destroy());
    const leaking = site(allocator, 'leaking');
    repeat(1000, (index) => cache.set(`${index}`, new Uint8Array(4 * KIB)));
    repeat(200, () => leaking(4 * KIB));
    const leaks = allocator.leaks();
    expect(sum(leaks.filter((row) => row.cached))).to.equal(4000 * KIB);
    expect(estimateAt(leaks, 'leaking')).to.equal(800 * KIB);
  });

  it("weigh a blocked worker's samples", async () => {
    const allocator = cached(SAMPLED);
    const worker = spawn(({ Allocator, data, post, block }) => {
      const pool = Allocator.attach(data);
      globalThis.kept = Array.from({ length: 12_288 }, () => pool.allocateUnsafe(4096));
      post('done');
      block();
    }, allocator.share());
    await worker.next();
    own(allocator.allocateUnsafe(6 * MIB));
    const [worst] = allocator.leaks();
    expect(worst).to.include({ estimatedBytes: 48 * MIB, threadId: worker.threadId });
    expect(worst.stack).to.include('test-body.js:3:');
  });

  it('rank a diff, which has only the sites whose samples grew', () => {
    simulate(7);
    const allocator = cached(SAMPLED);
    const [steady, small, large] = ['steady', 'small', 'large'].map((name) => site(allocator, name));
    repeat(500, () => steady(KIB));
    const before = JSON.parse(JSON.stringify(allocator.snapshot()));
    repeat(2048, () => small(4 * KIB));
    large(2 * MIB);
    const after = allocator.snapshot();
    expect(diffSnapshots(before, after).sites.map((it) => [it.stack, it.estimatedBytes])).to.deep.equal([
      ['small', 8 * MIB],
      ['large', 2 * MIB],
      [undefined, 0],
    ]);
    // As an earlier release saved it, it cannot be compared with estimates.
    for (const row of before.leaks) delete row.estimatedBytes;
    expect(diffSnapshots(before, after).sites.filter((it) => 'estimatedBytes' in it)).to.deep.equal([]);
  });
});

describe('the chance of a sample by bytes', () => {
  it('is true while its size is throttled', () => {
    const world = simulate(8);
    const sampler = new AllocationSampler('sampled', { isLikely: false, look: () => false });
    let [expected, picked] = [0, 0];
    repeat(2e6, () => {
      world.ms += 1e-3;
      expected += sampler.chanceByBytes(64 * KIB);
      if (sampler.pickByBytes(64 * KIB) > 0) picked++;
    });
    expect(picked).to.be.within(400, 1000);
    expect(expected / picked).to.be.within(0.85, 1.15);
  });
});

describe('a size class with no sample', () => {
  /** The site has one sample in each of `classes`, and 1,000 bytes of another class are untracked. */
  function estimateOfSite(classes, cached) {
    const estimates = new Estimates();
    const row = { bytes: 64 * classes.length, stack: 'site' };
    for (const sizeClass of classes) estimates.add(row, 'holder', sizeClass, 64, 100);
    estimates.add({ bytes: 1000, cached }, 'another', 1024, 1000, undefined);
    estimates.shareOut();
    return row.estimatedBytes - row.bytes;
  }

  it('goes only to a site that was seen in several, and never from a cache to a leak', () => {
    expect([estimateOfSite([1]), estimateOfSite([1, 2]), estimateOfSite([1, 2], true)]).to.deep.equal([
      0, 1000, 0,
    ]);
  });
});
