/** Allocating, releasing and waiting, in a pool with a few pages free. */
import { deepStrictEqual, ok, strictEqual } from 'node:assert';
import { Room } from './room.js';
import { ALIVE, MAX_LIVES, POOL_BYTES } from './stage.js';

const PAGE_BYTES = 128;
/** The free pages lie across a boundary of every tree's words. */
const [FIRST_PAGE, END_PAGE] = [252, 260];
const [BELOW, ABOVE] = [
  [240, 12],
  [704, 60],
];
const SIZE_MIXES = [[64], [64, 128], [64, 192], [128, 256, 512], [64, 64, 128, 192, 256, 512]];

export class Memory {
  moves = [
    () => this.allocate(),
    () => this.allocate(),
    () => this.actor.release(this.allocate()),
    () => this.#releaseOne(),
    () => this.#releaseOne(),
    () => this.#releaseOne(),
    () => this.#wait(),
    () => this.actor.store.trim(),
  ];

  constructor(actor) {
    this.actor = actor;
    this.room = new Room(actor, FIRST_PAGE, END_PAGE);
    this.shared = actor.stage.table(1, 'sizeMix');
    /** The size that each life's first waiter wants. */
    this.waits = actor.stage.table(MAX_LIVES, 'size');
  }

  prepare() {
    const { allocator, store, turns } = this.actor;
    const take = (pages) => allocator.allocateUnsafe(pages * PAGE_BYTES);
    this.blockers = BELOW.map(take);
    const window = new Array(END_PAGE - FIRST_PAGE).fill(1).map(take);
    this.blockers.push(...ABOVE.map(take));
    strictEqual(window[0].bytes().byteOffset, FIRST_PAGE * PAGE_BYTES);
    const odds = turns.pick([2, 6, 100]);
    for (const page of window) {
      if (turns.below(odds) === 0) this.blockers.push(page);
      else page.release();
    }
    store.trim();
    this.shared.sizeMix[0] = turns.below(SIZE_MIXES.length);
  }

  join() {
    this.waiting = [];
  }

  allocate(size = this.#anySize(), stamp = undefined) {
    const { allocator, stage, turns } = this.actor;
    const since = turns.clock;
    let buffer;
    try {
      buffer = allocator.allocate(size);
    } catch (error) {
      if (error.code !== 'ERR_POOL_EXHAUSTED') throw error;
      stage.count('refusals');
      ok(!this.room.hasBeenThere(size, since), 'an allocation was refused with room to spare');
      return undefined;
    }
    return this.#stamp(buffer, stamp);
  }

  checkAtRest() {
    const { lives, turns, hasUnrecovered } = this.actor;
    // A thread that died in a release leaves its waiters to recovery.
    if (hasUnrecovered) return;
    for (const [id, size] of this.waits.size.entries()) {
      ok(
        size === 0 ||
          lives.fate[id] !== ALIVE ||
          lives.blockedIn[id] !== 0 ||
          !this.room.hasBeenThere(size, turns.clock),
        'a waiter was not woken',
      );
    }
    const { store } = this.actor;
    if (this.blockers.length > 0) return;
    const { liveBuffers, handlesInFlight, threads } = store.owner.stats();
    const alive = lives.fate.subarray(0, this.actor.shared.lives[0]).filter((fate) => fate === ALIVE).length;
    deepStrictEqual([liveBuffers, handlesInFlight], [0, 0], 'memory was lost');
    strictEqual(threads, alive, 'a seat was lost');
    const whole = store.take(POOL_BYTES, true);
    ok(whole, 'the whole pool cannot be allocated');
    const used = whole.region.range(FIRST_PAGE * PAGE_BYTES, (END_PAGE - FIRST_PAGE) * PAGE_BYTES);
    ok(!used.some(Boolean), 'memory was not zeroed');
  }

  audit() {
    const { turns } = this.actor;
    // No other thread can run meanwhile, and their thousands of steps would show nothing new.
    turns.isOn = false;
    for (const blocker of this.blockers.splice(0)) blocker.release();
    this.actor.store.trim();
    turns.isOn = true;
  }

  #anySize() {
    return this.actor.turns.pick(SIZE_MIXES[this.shared.sizeMix[0]]);
  }

  #stamp(buffer, stamp = this.actor.newStamp()) {
    const { actor } = this;
    actor.stage.count('allocations');
    ok(!buffer.bytes().some(Boolean), 'memory was not zeroed, or has a second owner');
    return actor.keep(buffer.sweep(stamp), stamp);
  }

  #releaseOne() {
    const { actor } = this;
    if (actor.held.length === 0) this.allocate();
    else actor.release(actor.turns.pick(actor.held));
  }

  #wait() {
    const { actor, waiting } = this;
    const size = this.#anySize();
    const note = () => (this.waits.size[actor.id] = waiting[0] ?? 0);
    waiting.push(size);
    note();
    actor.stage.count('waits');
    actor.follow(actor.allocator.allocateAsync(size), (buffer) => {
      strictEqual(buffer.capacity, waiting.shift(), 'waiters were served out of order');
      note();
      this.#stamp(buffer);
    });
  }
}
