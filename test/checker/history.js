/** Judges the calls on a cache against the design: each must have taken effect at one moment between its start and its end. */

/** The result of a call that never returned. */
export const UNKNOWN = 'unknown';
export const EXHAUSTED = 'ERR_POOL_EXHAUSTED';
/** Each `advance` of the checkers' clock passes every expiry of this length. */
export const BRIEF_MS = 10;
const READS = ['get', 'has'];
const NEVER = Number.POSITIVE_INFINITY;

/** `loads` are those whose values may still be stored, and `latest` is the last of them to begin, while it runs. */
const ABSENT = { value: undefined, pin: false, isBrief: false, loads: [], latest: undefined };
const withoutValue = ({ loads, latest }) => ({ ...ABSENT, loads, latest });
const isPresent = ({ value }) => value !== undefined;
const gives = (result, expected) => result === UNKNOWN || result === expected;
const onlyIf = (isPossible, ...states) => (isPossible ? states : []);

/** A call reads the clock before it writes, so an `advance` during it can leave its value expired. */
function storing({ value, pin, isBrief, meetsAdvance }) {
  return [{ ...ABSENT, value, pin, isBrief }, ...onlyIf(isBrief && meetsAdvance, ABSENT)];
}

function ending(state, { value }) {
  const loads = state.loads.filter((load) => load !== value);
  return { ...state, loads, latest: state.latest === value ? undefined : state.latest };
}

/** Given a key's state, a call and the license, each gives the states that can follow: none if the result is impossible. */
const EFFECTS = {
  get: (state, { result }) => onlyIf(gives(result, state.value), state),
  has: (state, { result }) => onlyIf(gives(result, isPresent(state)), state),
  delete: (state, { result }) => onlyIf(gives(result, isPresent(state)), ABSENT),
  clear: () => [ABSENT],
  advance: (state) => [state.isBrief ? withoutValue(state) : state],
  touch: (state, { result }) => onlyIf(gives(result, isPresent(state)), { ...state, isBrief: false }),

  set(state, call, { mayRefuse }) {
    const isPinned = call.pin || state.pin;
    return [
      ...onlyIf(gives(call.result, true), ...storing(call)),
      ...onlyIf(mayRefuse && gives(call.result, false) && !isPinned, ABSENT),
      ...onlyIf(mayRefuse && call.result === EXHAUSTED && isPinned, state),
    ];
  },

  /** Its result is the value that its change was last lent. With no `value`, the change deletes the key. */
  update(state, { value, result }, { mayRefuse }) {
    if (result === EXHAUSTED) return onlyIf(mayRefuse, state);
    const next = { ...state, value, loads: [], latest: undefined };
    return onlyIf(gives(result, state.value), value !== undefined ? next : isPresent(state) ? ABSENT : state);
  },

  increment(state, { pin, result }, { mayRefuse }) {
    if (result === EXHAUSTED) return onlyIf(mayRefuse, state);
    const value = (state.value ?? 0) + 1;
    return onlyIf(gives(result, value), {
      ...ABSENT,
      ...(isPresent(state) ? state : { pin }),
      value,
      loads: [],
      latest: undefined,
    });
  },

  /** From the call of `fetch` to the call of its load, which is named by the value that it will give. */
  beginLoad(state, { value, takesOver, refreshes }, { mayRefuse, deadLoads }) {
    const mayJoin = state.latest === undefined || takesOver || deadLoads.includes(state.latest) || mayRefuse;
    const begun = { ...state, loads: [...state.loads, value], latest: value };
    return onlyIf(refreshes || !isPresent(state), ...onlyIf(mayJoin, begun), ...onlyIf(mayRefuse, state));
  },

  finishLoad(state, call, { mayRefuse }) {
    if (!state.loads.includes(call.value)) return [state];
    return [...storing(call), ...onlyIf(mayRefuse, ending(state, call))];
  },

  failLoad: (state, call) => [ending(state, call)],
};

/**
 * `calls` are all of a cache's: `{ name, key, beganAt, endedAt, result, … }`. One that never ended may take effect at any later time,
 * or not at all. `mayEvict` lets an unpinned value go at any time, and `mayRefuse` lets a write or a note find no room.
 */
export function checkHistory(calls, license) {
  const deadLoads = calls.flatMap(({ name, value, hasDied }) =>
    name === 'beginLoad' && hasDied ? value : [],
  );
  const advances = calls.filter(({ name }) => name === 'advance');
  for (const key of new Set(calls.flatMap(({ key }) => key ?? []))) {
    const own = calls
      .filter((call) => call.name in EFFECTS && (call.key ?? key) === key)
      // The note of a load that never ran matters only if it displaced another's.
      .filter(({ name, endedAt, takesOver }) => name !== 'beginLoad' || endedAt !== NEVER || takesOver)
      .map((call) => ({
        ...call,
        meetsAdvance: advances.some(({ beganAt }) => call.beganAt < beganAt && beganAt < call.endedAt),
      }));
    if (!isLinearizable(own, { ...license, deadLoads }))
      throw new Error(`a key has an impossible history\n${own.map((it) => JSON.stringify(it)).join('\n')}`);
  }
}

function isLinearizable(calls, license) {
  const tried = new Set();
  const search = (left, state) => {
    const firstEnd = Math.min(...left.map((index) => calls[index].endedAt));
    if (firstEnd === NEVER) return true;
    const name = `${left} ${JSON.stringify(state)}`;
    if (tried.has(name)) return false;
    tried.add(name);
    // A read changes nothing, so one that fits now need never wait.
    const fitsNow = (call) =>
      READS.includes(call.name) && call.beganAt <= firstEnd && EFFECTS[call.name](state, call).length > 0;
    const rest = left.filter((index) => !fitsNow(calls[index]));
    if (rest.length < left.length) return search(rest, state);
    const canBeNext = (index) =>
      calls[index].beganAt <= firstEnd &&
      EFFECTS[calls[index].name](state, calls[index], license).some((next) =>
        search(
          left.filter((other) => other !== index),
          next,
        ),
      );
    const mayGo = license.mayEvict && isPresent(state) && !state.pin;
    return left.some(canBeNext) || (mayGo && search(left, withoutValue(state)));
  };
  return search([...calls.keys()], ABSENT);
}
