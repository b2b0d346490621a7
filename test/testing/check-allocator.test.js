import { Allocator } from 'slabpool';
import { checkAllocator } from 'slabpool/testing';
import { ArenaAllocator } from '../../build/examples/allocators/arena.js';
import { BlockAllocator } from '../../build/examples/allocators/blocks.js';
import { BudgetAllocator, cached, checked, custom, simple } from '../support/allocators.js';
import { expect, rejection } from '../support/expect.js';

/** An allocator over 1 MiB, whose `place` says where each allocation starts. */
function placing(place, recycle = () => {}) {
  return () => {
    const memory = new SharedArrayBuffer(2 ** 20);
    const state = { next: 0, live: 0 };
    return new (class extends Allocator {
      obtain(size) {
        const [start, length = size] = place(state, size);
        return start + length <= memory.byteLength ? new Uint8Array(memory, start, length) : undefined;
      }
      recycle(bytes) {
        recycle(state, bytes);
      }
    })();
  };
}

const bump = (state, size) => [(state.next += size) - size];

const throwing = (refuses) => () =>
  new (class extends BudgetAllocator {
    obtain(size) {
      if (refuses(size, this.out.size)) throw new RangeError('too large');
      return super.obtain(size);
    }
  })();

describe('checkAllocator', () => {
  const sound = {
    cached,
    'small cached': () => cached({ maxBytes: 4096 }),
    simple,
    'private memory': () => custom({ Memory: ArrayBuffer }),
    blocks: () => checked(new BlockAllocator(64)),
    'small, and throwing for what is too large': throwing((size) => size > 100),
    arena: async () => checked(new ArenaAllocator(65_536)),
  };
  for (const [name, factory] of Object.entries(sound)) {
    it(`passes the ${name} allocator`, async () => {
      const made = [];
      await checkAllocator(async () => made[made.push(await factory()) - 1]);
      expect(made.every((allocator) => allocator.stats().allocations > 0)).to.equal(true);
    });
  }

  const faulty = {
    'comes up short': [
      placing((state, size) => [bump(state, size)[0], Math.min(size, 4096)]),
      /at least the size.*too short/,
    ],
    overlaps: [placing((state, size) => bump(state, Math.max(size - 1, 1))), /do not overlap.*overlaps/],
    'starts over at any release': [placing(bump, (state) => (state.next = 0)), /never handed out again/],
    'goes round without looking': [
      placing((state, size) =>
        bump(Object.assign(state, { next: state.next + size > 2 ** 20 ? 0 : state.next }), size),
      ),
      /never handed out again/,
    ],
    'throws when it is only full': [throwing((_size, live) => live === 20), /threw: too large/],
    'throws for a size, and serves a larger one': [throwing((size) => size === 65), /threw: too large/],
    'never reuses memory': [placing(bump), /can be obtained again/],
    'throws in recycle': [placing(bump, () => expect.fail('oops')), /recycle does not throw.*oops/],
  };
  for (const [fault, [factory, message]] of Object.entries(faulty)) {
    it(`names the fault of an allocator that ${fault}`, async () => {
      expect((await rejection(checkAllocator(factory), 'ERR_BAD_ALLOCATOR')).message).to.match(message);
    });
  }

  it('refuses what is not a factory of allocators', async () => {
    for (const bad of [cached(), () => ({})]) await rejection(checkAllocator(bad), 'ERR_OUT_OF_RANGE');
  });
});
