import { CachedAllocator } from 'slabpool';
import { BudgetAllocator, KIB, MIB, own } from '../support/allocators.js';
import { expect } from '../support/expect.js';
import { simulate } from './simulate.js';

const sampled = () => new CachedAllocator({ maxBytes: 512 * MIB, leakDetection: 'sampled' });

function isLeakNamed(world, allocator, size, busySize, between) {
  const kept = [];
  const forgetful = () => kept.push(allocator.allocateUnsafe(size));
  world.churn(allocator, busySize, 30_000);
  for (let leaked = 0; leaked < 16 * MIB; leaked += size) {
    world.churn(allocator, busySize, between);
    forgetful();
  }
  const isNamed = allocator.leaks().some(({ stack }) => stack === 'forgetful');
  for (const buffer of kept) buffer.release();
  return isNamed;
}

describe('sampling by bytes', () => {
  for (const [size, busySize, between] of [
    [4 * KIB, 200, 10],
    [MIB, 200, 5000],
    [MIB, 64 * KIB, 5000],
    [16 * MIB, 64 * KIB, 5000],
    [64 * KIB, 64 * KIB, 200],
    [MIB, MIB, 0],
    [MIB, MIB, 200],
    [8 * MIB, 8 * MIB, 200],
  ]) {
    it(`names a leak of 16 MiB in buffers of ${size}, each after ${between} of ${busySize}`, () => {
      const world = simulate(size + busySize);
      expect(isLeakNamed(world, sampled(), size, busySize, between)).to.equal(true);
    });
  }

  it('lifts the ceiling for a custom allocator that grows', () => {
    const world = simulate(1);
    const allocator = new BudgetAllocator({ leakDetection: 'sampled' });
    const memory = new SharedArrayBuffer(MIB);
    allocator.obtain = () => new Uint8Array(memory);
    allocator.recycle = () => {};
    expect(isLeakNamed(world, allocator, MIB, MIB, 200)).to.equal(true);
  });

  it('forgets an old peak', () => {
    const world = simulate(2);
    const allocator = sampled();
    for (const buffer of Array.from({ length: 200 }, () => allocator.allocateUnsafe(MIB))) buffer.release();
    world.ms += 11_000;
    expect(isLeakNamed(world, allocator, MIB, MIB, 200)).to.equal(true);
  });

  function shareOfStacks(world, work) {
    work();
    const { ms, stacks } = world;
    work();
    return ((world.stacks - stacks) * 0.02) / (world.ms - ms);
  }

  for (const size of [64, KIB, 64 * KIB, MIB]) {
    it(`keeps to its budget of stacks under churn of ${size} bytes`, () => {
      const world = simulate(size);
      const allocator = sampled();
      expect(shareOfStacks(world, () => world.churn(allocator, size, 1e6))).to.be.within(0.005, 0.05);
    });
  }

  it('does not take the swings of a mixed load for a leak', () => {
    const world = simulate(3);
    const allocator = sampled();
    const live = new Array(500);
    const work = () => {
      for (let count = 0; count < 500_000; count++) {
        const slot = Math.floor(Math.random() * live.length);
        world.ms += 200e-6;
        live[slot]?.release();
        live[slot] = allocator.allocateUnsafe(Math.floor(2 ** (6 + 14 * Math.random())));
      }
    };
    expect(shareOfStacks(world, work)).to.be.below(0.05);
    for (const buffer of live) buffer.release();
  });

  it('keeps to a budget for the slices of a hot buffer, and still names those of others', () => {
    const world = simulate(4);
    const allocator = sampled();
    const [hot, other] = [1, 2].map(() => own(allocator.allocateUnsafe(64 * MIB)));
    const work = () => {
      for (let count = 0; count < 300_000; count++) {
        world.ms += 50e-6;
        hot.slice().release();
      }
    };
    expect(shareOfStacks(world, work)).to.be.below(0.02);
    (function forgetful() {
      own(other.slice());
    })();
    expect(allocator.leaks().flatMap(({ references = [] }) => references)).to.deep.equal([
      { kind: 'derived', count: 1, threadId: 0, stack: 'forgetful' },
    ]);
  });
});
