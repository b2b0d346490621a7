/** Every thread's calls on the cache, in shared memory, for history.js. */
import { EXHAUSTED, UNKNOWN } from '../history.js';

const NAMES =
  'get has set delete clear update increment touch advance move fetch beginLoad finishLoad failLoad'.split(
    ' ',
  );
/** A result that is no number is kept as its place here, negated. */
const RESULTS = [UNKNOWN, undefined, true, false, EXHAUSTED];
const FLAGS = ['pin', 'isBrief', 'takesOver', 'refreshes'];

export class CallLog {
  constructor(actor, keys) {
    Object.assign(this, { actor, keys });
    this.shared = actor.stage.table(1, 'rows');
    this.rows = actor.stage.table(
      512,
      'name',
      'key',
      'value',
      'result',
      'beganAt',
      'endedAt',
      'life',
      ...FLAGS,
    );
  }

  get isEmpty() {
    return this.shared.rows[0] === 0;
  }

  /** Returns the call's row. */
  begin(call, beganAt = this.actor.turns.tick()) {
    const { rows } = this;
    const row = this.shared.rows[0]++;
    rows.name[row] = NAMES.indexOf(call.name);
    rows.key[row] = this.keys.indexOf(call.key);
    rows.value[row] = call.value ?? 0;
    rows.life[row] = this.actor.id;
    rows.beganAt[row] = beganAt;
    for (const flag of FLAGS) rows[flag][row] = call[flag] === true;
    return row;
  }

  end(row, result) {
    this.rows.result[row] = typeof result === 'number' ? result : -RESULTS.indexOf(result);
    this.rows.endedAt[row] = this.actor.turns.tick();
  }

  /** For a call that turns out not to have been made. */
  cancel(row) {
    this.rows.name[row] = -1;
  }

  calls() {
    const { rows } = this;
    return Array.from({ length: this.shared.rows[0] }, (_, row) => ({
      name: NAMES[rows.name[row]],
      key: this.keys[rows.key[row]],
      value: rows.value[row] || undefined,
      result: rows.result[row] > 0 ? rows.result[row] : RESULTS[Math.abs(rows.result[row])],
      beganAt: rows.beganAt[row],
      endedAt: rows.endedAt[row] || Number.POSITIVE_INFINITY,
      life: rows.life[row],
      hasDied: this.actor.hasDied(rows.life[row]),
      ...Object.fromEntries(FLAGS.flatMap((flag) => (rows[flag][row] ? [[flag, true]] : []))),
    }));
  }
}
