/**
 * One real thread, which plays a thread of the program, and another after each death. A topic says
 * what such a thread may do and what must hold:
 *
 *   prepare()     on the home thread, before the others start
 *   join()        as each life begins
 *   moves         functions, of which it makes a random few
 *   checkAtRest() on the home thread, whenever no thread can run
 *   unblock()     on the home thread, so that blocked threads can finish
 *   audit()       on the home thread, once the others have released all that they hold
 */
import { ok } from 'node:assert';
import { Cache } from './cache.js';
import { Channels } from './channels.js';
import { Memory } from './memory.js';
import { Purging } from './purging.js';
import { Sharing } from './sharing.js';
import { ALIVE, DEAD, MAX_LIVES, RECOVERED } from './stage.js';
import { ACTORS, HOME } from './turns.js';

const MIXES = [
  ['memory'],
  ['memory', 'purging'],
  ['memory', 'sharing'],
  ['sharing'],
  ['channels'],
  ['channels'],
  ['cache'],
  ['cache', 'changes'],
  ['changes'],
  ['loads'],
  ['memory', 'sharing', 'purging', 'channels', 'cache', 'changes', 'loads'],
];
/** Short schedules end soon after a race, before a later wake-up can hide one that was lost. */
const MOVE_COUNTS = [2, 3, 6, 16, 16];
const [MOVING, RELEASING, OVER] = [1, 2, 3];

export class Actor {
  /** The buffers that this life holds, each with the byte that it is full of. */
  held = [];

  constructor(stage, turns, fixedMix) {
    Object.assign(this, { stage, turns, fixedMix });
    this.shared = stage.table(1, 'phase', 'lives', 'mix', 'moves', 'stamps');
    this.lives = stage.table(MAX_LIVES, 'fate', 'blockedIn');
    const cache = new Cache(this);
    this.topics = {
      cache,
      changes: { moves: cache.changes },
      loads: { moves: cache.loads.moves },
      channels: new Channels(this),
      sharing: new Sharing(this),
      purging: new Purging(this),
      memory: new Memory(this),
    };
    turns.onKill = () => {
      this.lives.fate[this.id] = DEAD;
      // The exception that stands for the kill must not be repaired as a real one would.
      if (this.store) this.store.selfRepair.runIfNeeded = () => {};
    };
  }

  get isHome() {
    return this.turns.index === HOME;
  }

  get isReleasing() {
    return this.shared.phase[0] >= RELEASING;
  }

  get hasUnrecovered() {
    return this.lives.fate.includes(DEAD);
  }

  get hasDeaths() {
    return this.lives.fate.some((fate) => fate !== ALIVE);
  }

  hasDied(id) {
    return this.lives.fate[id] !== ALIVE;
  }

  async play(seed) {
    const { turns, shared } = this;
    if (this.isHome) this.#prepare(seed);
    else turns.awaitTurn();
    turns.isOn = true;
    turns.isMortal = !this.isHome;
    const [moves] = shared.moves;
    for (let left = moves; left > 0; left--) {
      if (turns.isDead && (shared.lives[0] >= MAX_LIVES - ACTORS || turns.below(4) === 0)) break;
      const isNew = turns.isDead || (left === moves && !this.isHome);
      await this.#call(() => (isNew ? this.#join() : this.#move()), isNew);
      if (turns.below(3) > 0) await this.#call(() => turns.runCallbacks());
    }
    await (this.isHome ? this.#conclude() : this.#follow());
    turns.isOn = false;
    await turns.forgetCallbacks();
    if (this.isHome) return;
    while (shared.phase[0] !== MOVING) turns.rest();
  }

  newStamp() {
    return (this.shared.stamps[0]++ % 255) + 1;
  }

  /** Checks a buffer that has just come into this thread's hands, and holds it. */
  keep(buffer, stamp) {
    const hold = { buffer, stamp };
    this.verify(hold);
    this.held.push(hold);
    if (this.isReleasing) this.release(hold);
    return hold;
  }

  verify({ buffer, stamp }) {
    // Not by `_ownLease`, which would take the buffer off the fast path.
    const { region, offset, size } = buffer._lease;
    const chunk = buffer._lease.chunk + Math.floor((buffer._base - offset) / size);
    ok(this.store.chunks[chunk] & 4, 'something live was freed');
    const isWhole = region.range(buffer._base, buffer.capacity).every((byte) => byte === stamp);
    ok(isWhole, 'live bytes were purged, or have a second owner');
  }

  forget(hold) {
    this.held.splice(this.held.indexOf(hold), 1);
  }

  release(hold) {
    if (hold === undefined) return;
    this.verify(hold);
    this.forget(hold);
    hold.buffer.release();
  }

  /** One that it holds, or a new one if there is room. */
  anyHold() {
    return this.turns.pick(this.held) ?? this.topics.memory.allocate(64);
  }

  recover() {
    for (const thread of this.store.threads.list()) {
      if (this.lives.fate[thread.threadId] === ALIVE) continue;
      this.store.recover(thread);
      this.lives.fate[thread.threadId] = RECOVERED;
      this.topics.memory.room.settle(thread.threadId);
    }
  }

  /** Follows a promise of the code under test, for as long as this life lasts. */
  follow(promise, onValue, onError) {
    const { id } = this;
    const ifAlive = (callback) => (outcome) => this.lives.fate[id] === ALIVE && callback(outcome);
    promise.then(ifAlive(onValue), ifAlive(onError ?? this.fail));
  }

  #prepare(seed) {
    const { turns, stage, shared } = this;
    stage.reset();
    turns.begin(seed);
    if (turns.below(2) === 0) stage.nearWraps();
    shared.mix[0] = turns.below(MIXES.length);
    shared.moves[0] = turns.pick(MOVE_COUNTS);
    this.#beginLife();
    this.#join(() => this.#forEachTopic('prepare'));
    shared.phase[0] = MOVING;
    turns.rouseAll();
  }

  #join(prepare = () => {}) {
    const { code, ledger, memory } = this.stage;
    this.store = undefined;
    this.store = new code.SlabStore(ledger, { threadId: this.id, lineage: [] }, memory.pool);
    this.allocator = new code.CachedAllocator(undefined, this.store);
    prepare();
    this.#forEachTopic('join');
  }

  #beginLife() {
    this.turns.isDead = false;
    this.id = this.shared.lives[0]++;
    this.held = [];
  }

  #move() {
    const { turns } = this;
    for (const hold of this.held) this.verify(hold);
    if (this.hasUnrecovered && turns.below(3) === 0) return this.recover();
    const topic = this.topics[turns.pick(this.fixedMix ?? MIXES[this.shared.mix[0]])];
    const { moves } = topic.moves.length > 0 ? topic : this.topics.memory;
    turns.pick(moves)();
  }

  /** One call of the library, or one turn of the event loop. */
  async #call(act, beginsLife = false) {
    const { turns } = this;
    if (beginsLife) {
      await turns.forgetCallbacks();
      this.#beginLife();
    }
    if (turns.isDead) return;
    this.calledAt = turns.clock;
    try {
      await act();
    } catch (error) {
      this.fail(error);
    }
    await turns.runMicrotasks();
    if (!turns.isDead) this.topics.memory.room.settle(this.id);
  }

  async #releaseAll() {
    while (this.held.length > 0 && !this.turns.isDead) await this.#call(() => this.release(this.held[0]));
  }

  async #follow() {
    const { turns } = this;
    while (this.shared.phase[0] !== OVER) {
      if (this.isReleasing) await this.#releaseAll();
      await this.#call(() => turns.runCallbacks());
      turns.rest();
    }
  }

  /** Waits until no thread can run, and recovers any that died on the way. */
  async #settle() {
    const { turns, lives } = this;
    for (;;) {
      do await this.#call(() => turns.runCallbacks());
      while (!turns.rest());
      turns.isOn = false;
      this.#forEachTopic('checkAtRest');
      if (!this.hasUnrecovered) this.#audit();
      turns.isOn = true;
      if (!this.hasUnrecovered) return;
      const dead = [...lives.fate.keys()].filter((id) => lives.fate[id] === DEAD);
      await this.#call(() => this.recover());
      // Those that died before they had a seat.
      for (const id of dead) lives.fate[id] = RECOVERED;
    }
  }

  #audit() {
    const { cache, channels } = this.topics;
    this.stage.code.audit(this.stage.ledger, { caches: [cache.cache], channels: [channels.channel] });
  }

  async #conclude() {
    const { turns, shared } = this;
    await this.#settle();
    await this.#call(() => this.#forEachTopic('unblock'));
    await this.#settle();
    shared.phase[0] = RELEASING;
    turns.rouseAll();
    await this.#releaseAll();
    await this.#settle();
    for (const topic of Object.values(this.topics)) {
      await this.#call(() => topic.audit?.());
      await this.#settle();
    }
    shared.phase[0] = OVER;
    turns.rouseAll();
    turns.rest();
  }

  #forEachTopic(step) {
    for (const topic of Object.values(this.topics)) topic[step]?.();
  }
}
