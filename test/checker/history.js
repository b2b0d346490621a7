/** Judges the calls on a cache against the design: each must have taken effect at one moment between its start and its end. */

/**
 * What each call does to one key. Given the key's state, a call's arguments and its result, each gives the next state, or
 * nothing if the result is impossible. A state is `null`, or `{ value, pin }`. The result of a call that never
 * returned is `UNKNOWN`.
 */
export const UNKNOWN = 'unknown';
const gives = (result, expected) => result === UNKNOWN || result === expected;

const EFFECTS = {
  get: (state, { result }) => (gives(result, state?.value) ? [state] : []),
  has: (state, { result }) => (gives(result, state !== null) ? [state] : []),
  delete: (state, { result }) => (gives(result, state !== null) ? [null] : []),
  clear: () => [null],
  set(state, { value, pin, result }, { mayRefuse }) {
    const isPinned = pin || state?.pin === true;
    return [
      ...(gives(result, true) ? [{ value, pin }] : []),
      ...(mayRefuse && gives(result, false) && !isPinned ? [null] : []),
      ...(mayRefuse && result === 'ERR_POOL_EXHAUSTED' && isPinned ? [state] : []),
    ];
  },
};

/**
 * `calls` are one key's: `{ name, beganAt, endedAt, result, … }`. One that never ended may take effect at any later time, or
 * not at all. `mayEvict` lets an unpinned value go at any time, and `mayRefuse` lets a write find no room.
 */
export function isLinearizable(calls, license) {
  const tried = new Set();
  const search = (left, state) => {
    const firstEnd = Math.min(...left.map((index) => calls[index].endedAt));
    if (firstEnd === Number.POSITIVE_INFINITY) return true;
    const name = `${left} ${JSON.stringify(state)}`;
    if (tried.has(name)) return false;
    tried.add(name);
    const canBeNext = (index) =>
      calls[index].beganAt <= firstEnd &&
      EFFECTS[calls[index].name](state, calls[index], license).some((next) =>
        search(
          left.filter((other) => other !== index),
          next,
        ),
      );
    return left.some(canBeNext) || (license.mayEvict && state?.pin === false && search(left, null));
  };
  return search([...calls.keys()], null);
}
