/** Handles, passed through a table that every thread reads. Used ones stay in it, to be tried again. */
import { ok, strictEqual } from 'node:assert';
import { ALIVE } from './stage.js';

export class Sharing {
  moves = [
    () => this.#post('share'),
    () => this.#post('share'),
    () => this.#post('transfer'),
    () => this.#receive(this.#anyRow()),
    () => this.#receive(this.#anyRow()),
    () => this.#receive(this.#anyRow()),
    () => this.#revoke(this.#anyRow()),
    () => this.actor.release(this.actor.anyHold()),
    () => this.actor.release(this.actor.anyHold()),
    () => this.#revokeAbandoned(),
    () => this.#spoilCount(),
  ];

  constructor(actor) {
    this.actor = actor;
    this.shared = actor.stage.table(1, 'rows', 'hasRevokedAbandoned');
    this.handles = actor.stage.table(128, 'ticket', 'stamp', 'sender', 'attempts', 'uses');
  }

  audit() {
    const { handles, shared, actor } = this;
    for (let row = 0; row < shared.rows[0]; row++) {
      const mayBeRevoked = shared.hasRevokedAbandoned[0] && actor.lives.fate[handles.sender[row]] !== ALIVE;
      const isOwed = handles.attempts[row] === 0 && !mayBeRevoked;
      ok(this.#receive(row) || !isOwed, 'a handle was lost');
    }
  }

  checkAtRest() {
    // A thread may have died with a handle that it had yet to post.
    if (this.actor.topics.memory.blockers.length === 0) this.actor.allocator.revokeAbandoned();
  }

  #anyRow() {
    const rows = this.shared.rows[0];
    return rows - 1 - this.actor.turns.below(Math.min(rows, 3));
  }

  #post(method) {
    const { actor, handles } = this;
    const hold = actor.anyHold();
    if (hold === undefined) return;
    if (method === 'transfer') actor.forget(hold);
    const { ticket } = hold.buffer[method]();
    const row = this.shared.rows[0]++;
    [handles.ticket[row], handles.stamp[row], handles.sender[row]] = [ticket, hold.stamp, actor.id];
  }

  #handleAt(row) {
    this.handles.attempts[row]++;
    return { ...this.actor.allocator.share(), ticket: this.handles.ticket[row] };
  }

  #receive(row) {
    const { actor, handles } = this;
    if (row < 0) return this.#post('share');
    let buffer;
    try {
      buffer = actor.stage.code.IoBuffer.receive(this.#handleAt(row));
    } catch (error) {
      if (error.code !== 'ERR_STALE_HANDLE') throw error;
      return false;
    }
    strictEqual(++handles.uses[row], 1, 'a handle worked twice');
    return actor.keep(buffer, handles.stamp[row]);
  }

  #revoke(row) {
    if (row < 0 || !this.actor.stage.code.IoBuffer.revoke(this.#handleAt(row))) return;
    strictEqual(++this.handles.uses[row], 1, 'a handle worked twice');
  }

  /** What recovery does after a kill in mid-count, which would otherwise be rare here. */
  #spoilCount() {
    const { actor } = this;
    const hold = actor.turns.pick(actor.held);
    if (hold !== undefined) actor.store.records.distrustCount(hold.buffer._ownLease().chunk);
  }

  #revokeAbandoned() {
    this.shared.hasRevokedAbandoned[0] = 1;
    this.actor.allocator.revokeAbandoned();
  }
}
