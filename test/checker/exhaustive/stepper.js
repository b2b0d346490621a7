/**
 * Runs the real ownership code one shared-memory step at a time. Threads are objects on one real
 * thread: at a step, another's operation runs to its end or its own death, and the first goes on.
 */
const KILLED = Symbol('killed');
const MAX_POINTS = 20_000;
let current;
export const calls = { notify: 0 };

function point(isBefore) {
  const run = current;
  if (run === undefined) return;
  if (run.thread.isDead) throw KILLED;
  if (run.points > MAX_POINTS) throw new Error('a thread waits on another');
  current = undefined;
  const verdict = run.atPoint(run.points++, isBefore);
  current = run;
  if (verdict !== 'kill') return;
  run.thread.isDead = true;
  throw KILLED;
}

// A point on both sides of each step, so that plain writes fall on both sides of a kill.
for (const name of ['load', 'store', 'compareExchange', 'add', 'or', 'and', 'notify']) {
  const real = Atomics[name];
  Atomics[name] = (words, index, a, b) => {
    point(true);
    const result = real(words, index, a, b);
    if (name === 'notify') calls.notify++;
    point(false);
    return result;
  };
}
Atomics.wait = () => {
  throw new Error('a thread waits on another');
};
Atomics.waitAsync = () => ({ async: true, value: new Promise(() => {}) });

/** Returns how many points the operation passed. `atPoint` may run others, and may return 'kill'. */
export function step(thread, operation, atPoint = () => {}) {
  const run = { thread, atPoint, points: 0 };
  current = run;
  try {
    operation();
  } catch (error) {
    if (error !== KILLED) throw error;
  } finally {
    current = undefined;
  }
  return run.points;
}
