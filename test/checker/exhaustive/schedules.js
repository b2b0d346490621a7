/**
 * The ways in which an operation and its rival are interleaved. A schedule is given a choice for each of its letters up
 * to some letter, and returns a function that lists the choices for that one. A pause can come at any point, and a kill at
 * any point beside a write.
 */
import { killAt, matters, step } from './stepper.js';

/** For a scene whose race needs more than one choice of step, so that no quick run skips it. */
export const withStride = (stride, scene) => ({ ...scene, stride });

const upTo = (count) => Array.from({ length: count }, (_, index) => index);
const kills = (run) => () => upTo(run.writes);
const pauses = (run) => () => upTo(run.points.length).filter((point) => matters(run.points[point]));
const dieAt = (write) => (write === undefined ? undefined : killAt(write));

/**
 * Calls `act` at the operation's ith point, and `later` at each point after it, with counts that start there. `next` is
 * given the rest of the run.
 */
function pausing({ a, operation }, i, act, later, next) {
  const rest = { points: [], writes: 0 };
  const { points } = step(a, operation, (point, write) => {
    if (point === i) act();
    if (!(point > i)) return undefined;
    const writeSince = write === undefined ? undefined : rest.writes++;
    return later?.(point - i - 1, writeSince);
  });
  if (i === undefined) return () => upTo(points.length);
  return () => (matters(points[i]) ? next({ ...rest, points: points.slice(i + 1) })() : []);
}

/** Calls `act` once the operation has been killed at its ith write. */
function killing({ a, operation }, i, act) {
  const run = step(a, operation, dieAt(i));
  return i === undefined ? kills(run) : act();
}

export const WITH_ONE_RIVAL = {
  'the rival runs at i; a kill at j': (staged, i, j) => {
    const { w, b, rival } = staged;
    return pausing(staged, i, () => [step(b, rival), w.checkLive()], dieAt(j), kills);
  },

  'the rival runs at i and dies at j, and is recovered at once': (staged, i, j) => {
    const { w, b, rival } = staged;
    let run;
    const act = () => {
      run = step(b, rival, dieAt(j));
      w.recover(w.home);
      w.probe();
    };
    return pausing(staged, i, act, undefined, () => kills(run));
  },

  'a kill at i; the rival runs, and recovery at its j': (staged, i, j) =>
    killing(staged, i, () => {
      const { w, b, rival } = staged;
      w.probe();
      return pauses(step(b, rival, (point) => point === j && w.recover(w.home)));
    }),

  'a kill at i; the rival runs at j of recovery': (staged, i, j) =>
    killing(staged, i, () => {
      const { w, b, rival } = staged;
      const medic = w.spawn();
      const run = step(
        medic,
        () => w.recover(medic),
        (point) => point === j && step(b, rival),
      );
      if (j === undefined) step(b, rival);
      return pauses(run);
    }),

  'a kill at i; recovery is killed at j': (staged, i, j) =>
    killing(staged, i, () => {
      const { w, b, rival } = staged;
      const medic = w.spawn();
      const run = step(medic, () => w.recover(medic), dieAt(j));
      step(b, rival);
      return kills(run);
    }),
};

/** For a rival that is a pair of functions. */
export const WITH_TWO_RIVALS = {
  'one rival runs at i, and the other at j': (staged, i, j) => {
    const { w, b, rival } = staged;
    const run = (part) => [step(b, part), w.checkLive()];
    const all =
      ({ points }) =>
      () =>
        upTo(points.length);
    return pausing(
      staged,
      i,
      () => run(rival[0]),
      (point) => point === j && run(rival[1]),
      all,
    );
  },
};

/** For a rival that is a list of calls, which a real thread makes, so that both can be half way at once. */
export const CROSSING = {
  'the rival begins at i and pauses at j; a kill at k, and recovery; the rival goes on': (
    staged,
    i,
    j,
    k,
  ) => {
    const { w, rival } = staged;
    let [resume, writes] = [];
    const begin = () => (resume = w.attachments.beginElsewhere(rival.calls, j));
    const choices = pausing(staged, i, begin, dieAt(k), (rest) => kills(j === undefined ? { writes } : rest));
    w.recover(w.home);
    w.attachments.checkBetween();
    writes = resume?.();
    return choices;
  },
};
