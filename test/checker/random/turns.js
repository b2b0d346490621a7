/**
 * Lets one real thread run at a time, and moves on to another between atomic steps. Every choice
 * comes from one generator in shared memory, so a seed gives the same schedule each time. Sleeping
 * and waking are modelled here too, so a lost wake-up shows as a thread that stays asleep.
 */
import { scheduler } from 'node:timers/promises';

export const ACTORS = 4;
export const HOME = 0;

const [TURN, RANDOM, CLOCK, SWITCH_ODDS, KILL_ODDS, SWITCHES, KILLS, ABANDONED, TIME] = Array(9).keys();
const [RUNNABLE, PAUSED_UNTIL, SLEEPS] = [9, 9 + ACTORS, 9 + 2 * ACTORS];
const MAX_SLEEPS = 16;
const WOKEN = -1;
const MAX_STEPS = 200_000;
const KILLED = Symbol('killed');

const real = Object.fromEntries(Object.getOwnPropertyNames(Atomics).map((name) => [name, Atomics[name]]));

export class Turns {
  isOn = false;
  isMortal = false;
  isDead = false;
  /** A store publishes, so a kill just after one tells the most. By default it is a step like any other. */
  killOddsAtStores = 0;
  onKill = () => {};
  onWrite = () => {};
  /** What the event loop would run next. */
  #callbacks = [];
  #turnEnds = [];
  #sleepers = new Map();

  /** Where `arch` is not x64, every ordered load is an atomic step, so threads switch between those too. */
  constructor(memory, index, arch) {
    Object.defineProperty(process, 'arch', { value: arch });
    this.words = new Int32Array(memory);
    this.index = index;
    this.#replaceAtomics();
    scheduler.yield = () => new Promise((resolve) => this.#turnEnds.push(resolve));
    process.uptime = () => this.words[TIME] / 1000;
  }

  get clock() {
    return this.words[CLOCK];
  }

  /** A time that no other event has. */
  tick() {
    return ++this.words[CLOCK];
  }

  /** Moves the library's clock. Its timers still never fire. */
  advance(ms) {
    this.words[TIME] += ms;
  }

  totals() {
    return { switches: this.words[SWITCHES], kills: this.words[KILLS] };
  }

  isKill(error) {
    return error === KILLED;
  }

  begin(seed) {
    const { words } = this;
    words.fill(0, PAUSED_UNTIL);
    words[RANDOM] = Math.imul(seed, 0x9e3779b1) | 1;
    words[CLOCK] = 1;
    words[TIME] = 0;
    for (let round = 0; round < 4; round++) this.below(2);
    words[SWITCH_ODDS] = this.pick([3, 8, 8, 24]);
    words[KILL_ODDS] = this.pick([2 ** 30, 2 ** 30, 80, 200, 1000]);
  }

  below(bound) {
    let state = this.words[RANDOM];
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    this.words[RANDOM] = state;
    return Math.floor(((state >>> 0) / 2 ** 32) * bound);
  }

  pick(choices) {
    return choices[this.below(choices.length)];
  }

  /** A place where this thread may be paused or killed. */
  point() {
    const { words } = this;
    if (!this.isOn) return;
    if (this.isDead) throw KILLED;
    if (++words[CLOCK] > MAX_STEPS) throw new Error('a thread waits on another');
    this.#mayDie(words[KILL_ODDS]);
    if (this.below(words[SWITCH_ODDS]) > 0) return;
    // Some pauses are long enough for the others to make many calls.
    words[PAUSED_UNTIL + this.index] = this.clock + (this.below(8) === 0 ? this.below(400) : 0);
    this.#passTurn();
  }

  /** Runs this thread's event loop until it has nothing to do. */
  async runCallbacks() {
    do {
      for (const [slot, callback] of this.#sleepers) {
        if (this.words[slot] !== WOKEN) continue;
        this.#endSleep(slot);
        this.#callbacks.push(callback);
      }
      for (const callback of this.#callbacks.splice(0)) if (!this.isDead) callback();
      for (const endTurn of this.#turnEnds.splice(0)) endTurn();
      await this.runMicrotasks();
    } while (
      this.#turnEnds.length > 0 ||
      this.#callbacks.length > 0 ||
      [...this.#sleepers.keys()].some((slot) => this.words[slot] === WOKEN)
    );
  }

  runMicrotasks() {
    return new Promise((resolve) => setImmediate(resolve));
  }

  /** The library's turn must end all the same, for the next life to have one. Its dead waiters get no further. */
  async forgetCallbacks() {
    const { isDead, isOn } = this;
    this.isDead = this.isOn = true;
    while (this.#turnEnds.length > 0) {
      for (const endTurn of this.#turnEnds.splice(0)) endTurn();
      await this.runMicrotasks();
    }
    Object.assign(this, { isDead, isOn });
    this.#callbacks = [];
    for (const slot of this.#sleepers.keys()) this.#endSleep(slot);
  }

  /** Waits to be woken. The home thread also comes back when no thread can run, and is told so by `true`. */
  rest() {
    this.words[RUNNABLE + this.index] = 0;
    this.#passTurn();
    const isAllAtRest = this.words[RUNNABLE + this.index] === 0;
    this.words[RUNNABLE + this.index] = 1;
    return isAllAtRest;
  }

  rouseAll() {
    this.words.fill(1, RUNNABLE, RUNNABLE + ACTORS);
  }

  awaitTurn() {
    const { words } = this;
    for (let turn = real.load(words, TURN); turn !== this.index; turn = real.load(words, TURN)) {
      if (words[ABANDONED] !== 0 && this.index === HOME) process.reallyExit(1);
      real.wait(this.#gates(), this.index, 0, 1000);
      real.store(this.#gates(), this.index, 0);
    }
  }

  leave() {
    for (;;) this.rest();
  }

  abandon() {
    this.words[ABANDONED] = 1;
    this.#open(HOME);
    real.wait(this.words, ABANDONED, 1);
  }

  #gates() {
    this.gates ??= new Int32Array(this.words.buffer, this.words.byteLength - 4 * ACTORS);
    return this.gates;
  }

  #open(actor) {
    real.store(this.#gates(), actor, 1);
    real.notify(this.#gates(), actor);
  }

  #passTurn() {
    const { words } = this;
    const runnable = Array.from({ length: ACTORS }, (_, actor) => actor).filter(
      (it) => words[RUNNABLE + it] === 1,
    );
    const unpaused = runnable.filter((actor) => words[PAUSED_UNTIL + actor] <= this.clock);
    const next = this.pick(unpaused.length > 0 ? unpaused : runnable) ?? HOME;
    if (next === this.index) return;
    words[SWITCHES]++;
    real.store(words, TURN, next);
    this.#open(next);
    this.awaitTurn();
  }

  #beginSleep(words, index, callback) {
    let slot = SLEEPS + this.index * MAX_SLEEPS;
    while (this.#sleepers.has(slot)) slot++;
    this.words[slot] = words.byteOffset + 4 * index;
    this.#sleepers.set(slot, callback);
    return slot;
  }

  #endSleep(slot) {
    this.#sleepers.delete(slot);
    this.words[slot] = 0;
  }

  #mayDie(odds) {
    if (!this.isMortal || this.below(odds) > 0) return;
    this.isDead = true;
    this.words[KILLS]++;
    this.onKill();
    throw KILLED;
  }

  #replaceAtomics() {
    // A point on both sides of each step, so that plain writes fall on both sides of a kill.
    const step = (perform) => (words, index, a, b) => {
      this.point();
      const result = perform(words, index, a, b);
      this.point();
      return result;
    };
    for (const name of ['load', 'store', 'compareExchange', 'add', 'or']) {
      Atomics[name] = step((words, index, a, b) => {
        const before = words[index];
        const result = real[name](words, index, a, b);
        if (this.isOn && words[index] !== before) this.onWrite(words, index);
        if (this.isOn && name === 'store' && this.killOddsAtStores > 0) this.#mayDie(this.killOddsAtStores);
        return result;
      });
    }
    Atomics.notify = step((words, index) => {
      for (let slot = SLEEPS; slot < SLEEPS + ACTORS * MAX_SLEEPS; slot++) {
        if (this.words[slot] !== words.byteOffset + 4 * index) continue;
        this.words[slot] = WOKEN;
        this.words[RUNNABLE + Math.floor((slot - SLEEPS) / MAX_SLEEPS)] = 1;
      }
    });
    Atomics.waitAsync = (words, index, seen, timeout) => {
      // The library's timers never fire here.
      if (timeout !== undefined) return { async: true, value: new Promise(() => {}) };
      this.point();
      if (words[index] !== seen) return { async: false };
      // biome-ignore lint/suspicious/noThenProperty: it stands for the promise
      return { async: true, value: { then: (callback) => this.#beginSleep(words, index, callback) } };
    };
    Atomics.wait = step((words, index, seen) => {
      if (words[index] !== seen) return 'not-equal';
      const slot = this.#beginSleep(words, index, () => {});
      while (this.words[slot] !== WOKEN)
        if (this.rest() && this.index === HOME) throw new Error('a thread waits on another');
      this.#endSleep(slot);
      return 'ok';
    });
  }
}
