/**
 * Runs the real code one shared-memory step at a time. Threads are objects on one real thread: at a step,
 * another's operation runs to its end or its own death, and the first goes on. Import this before the library.
 */
export const KILLED = Symbol('killed');
const MAX_POINTS = 50_000;
let current;
export const counts = { notify: 0 };
export const real = { load: Atomics.load, store: Atomics.store, wait: Atomics.wait, notify: Atomics.notify };
/** The words that have been written since `watchWrites`, by their offsets. */
let written;
const placeOf = (words, index) => words.byteOffset + words.BYTES_PER_ELEMENT * index;

/** Each sleep on a wake signal, and the library's clock. A new world resets both. */
export const sleeps = [];
export const clock = { ms: 0 };
process.uptime = () => clock.ms / 1000;

export function watchWrites() {
  written = new Set();
}

/** Setting a scene and judging it make far more writes than playing it does. */
export function ignoreWrites() {
  written = undefined;
}

/** A pause before a load matters only if that word changes. Otherwise it is the same as a pause at the next point. */
export function matters(load) {
  return (
    load === undefined || written.has(placeOf(load.words, load.index)) || load.words[load.index] !== load.seen
  );
}

function point(load) {
  const run = current;
  if (run === undefined) return;
  if (run.thread.isDead) throw KILLED;
  if (run.points.length > MAX_POINTS) throw new Error('a thread waits on another');
  current = undefined;
  const verdict = run.atPoint(run.points.push(load) - 1, load ? undefined : run.writes++);
  current = run;
  if (verdict !== 'kill') return;
  run.thread.isDead = true;
  throw KILLED;
}

// As on arm64, every load and store that the protocol relies on is then a call of Atomics.
Object.defineProperty(process, 'arch', { value: 'arm64' });
Atomics.load = (words, index) => {
  if (current !== undefined) point({ words, index, seen: words[index] });
  return real.load(words, index);
};
// A point on both sides of each write, so that plain writes fall on both sides of a kill.
for (const name of ['store', 'compareExchange', 'add', 'or', 'and', 'notify']) {
  const perform = Atomics[name];
  Atomics[name] = (words, index, a, b) => {
    // A barrier changes nothing.
    if (name === 'or' && a === 0) return perform(words, index, a);
    point();
    const result = perform(words, index, a, b);
    if (name === 'notify') wake(words, index);
    else written?.add(placeOf(words, index)).add(placeOf(words, index + 1) - 4);
    point();
    return result;
  };
}
Atomics.wait = () => {
  throw new Error('a thread waits on another');
};
Atomics.waitAsync = (words, index, seen, timeout) => {
  if (timeout === undefined) {
    point({ words, index, seen: words[index] });
    sleeps.push({ place: placeOf(words, index), isWoken: words[index] !== seen });
  }
  return { async: true, value: new Promise(() => {}) };
};

/** Makes each plain read of an array a step, for a scene of a race between plain reads. */
export function withSteps(words) {
  return new Proxy(words, {
    get(_words, index) {
      const load = { words, index: Number(index), seen: words[index] };
      point(load);
      const value = words[index];
      point(load);
      return value;
    },
    set: (_words, index, value) => Reflect.set(words, index, value),
  });
}

/** Makes the start of a method a step. Otherwise its plain reads would go with the load before them. */
export function stepBefore(object, name) {
  const method = object[name];
  object[name] = (...args) => {
    point();
    return method.apply(object, args);
  };
}

/** A sleep cannot be cancelled, and keeps what it would call back from being collected. */
export function checkNoSleepIsLeft() {
  if (sleeps.length === 0) throw new Error('the scene has no sleep');
  if (sleeps.some(({ isWoken }) => !isWoken)) throw new Error('a sleep outlived its last waiter');
}

function wake(words, index) {
  counts.notify++;
  for (const sleep of sleeps) sleep.isWoken ||= sleep.place === placeOf(words, index);
}

// The checker never yields, so the real ones would keep something of every schedule.
globalThis.WeakRef = class {
  constructor(target) {
    this.deref = () => target;
  }
};
globalThis.FinalizationRegistry = class {
  register() {}
  unregister() {}
};

/**
 * Returns the `points` that the operation passed, with the load at each, and how many were beside `writes`. `atPoint` is given
 * both counts so far, the second only beside a write. It may run others, and may return 'kill'.
 */
export function step(thread, operation, atPoint = () => {}) {
  const run = { thread, atPoint, points: [], writes: 0 };
  current = run;
  try {
    operation();
  } catch (error) {
    if (error !== KILLED) throw error;
  } finally {
    current = undefined;
  }
  return run;
}

/** A kill before a load is the same as one after the write before it. */
export const killAt = (target) => (_point, write) => write === target && 'kill';
