/** Calls of `fetch`, whose loads end at a later move, if their thread lives to make one. */
import { ok, strictEqual } from 'node:assert';
import { BRIEF_MS } from '../history.js';

const FAILURE = new Error('the load failed');
const NEVER = Number.POSITIVE_INFINITY;

export class Loads {
  moves = [
    ...[1, 2, 3, 4].map(() => () => this.#fetch()),
    ...[1, 2, 3].map(() => () => this.#endOne()),
    () => this.topic.actor.turns.pick(this.topic.changes)(),
    () => this.topic.actor.turns.pick(this.topic.moves)(),
  ];

  constructor(topic) {
    this.topic = topic;
  }

  join() {
    const { cache, actor } = this.topic;
    this.running = [];
    // A simple allocator would outlive the schedule, and its steps would make the next one differ.
    cache._cacheParts.loader.unstoredCopyOf = ({ source }) => actor.stage.code.IoBuffer.wrap(source);
  }

  /** A call may sleep only while its key has the note of a load whose thread lives. */
  checkAtRest() {
    const { actor, cache, log, shared } = this.topic;
    for (const { name, key, endedAt, hasDied, life } of log.calls()) {
      if (name !== 'fetch' || endedAt !== NEVER || hasDied || actor.lives.blockedIn[life] !== 0) continue;
      const note = cache._table.see(key)?.note;
      const isAwaited = note !== undefined && cache._cacheParts.notes.dueAt(note, NEVER) === NEVER;
      ok(
        isAwaited && !cache._table.isDestroyed && shared.isDestroying[0] !== 2,
        'a waiter for a load was not woken',
      );
    }
  }

  #fetch() {
    const { topic } = this;
    const { actor, log } = topic;
    const { turns } = actor;
    const [takesOver, refreshes, isBrief] = [8, 4, 3].map((odds) => turns.below(odds) === 0);
    const call = { key: topic.anyKey(), value: actor.newStamp(), takesOver, refreshes, isBrief };
    const beganAt = turns.tick();
    const waiting = log.begin({ ...call, name: 'fetch' }, beganAt);
    // It may be killed between its note and its load.
    const beginning = log.begin({ ...call, name: 'beginLoad' }, beganAt);
    const load = { call };
    const run = () => {
      log.end(waiting);
      log.end(beginning);
      actor.stage.count('loads');
      return new Promise((resolve, reject) => this.running.push(Object.assign(load, { resolve, reject })));
    };
    const options = {
      ttlMs: isBrief ? BRIEF_MS : undefined,
      refreshAheadMs: refreshes ? 2 * BRIEF_MS : 0,
      takeOverMs: takesOver ? 0 : NEVER,
    };
    const end = (buffer) => {
      if (load.resolve === undefined) log.cancel(beginning);
      log.end(load.row ?? waiting);
      const stamp = topic.keep(buffer);
      if (load.isFinished) strictEqual(stamp, call.value, 'a call was not given the value that it loaded');
      else if (stamp !== undefined) log.end(log.begin({ name: 'get', key: call.key }, beganAt), stamp);
    };
    const fail = (error) => {
      if (error === FAILURE) return end(undefined);
      log.end(waiting);
      topic.unlessDestroyed(() => {
        throw error;
      });
    };
    actor.follow(topic.cache.fetch(call.key, run, options), end, fail);
  }

  #endOne() {
    const { actor, log } = this.topic;
    if (this.running.length === 0) return this.#fetch();
    const [load] = this.running.splice(actor.turns.below(this.running.length), 1);
    const { hold, source } = (actor.turns.below(3) > 0 && this.topic.newValue(load.call.value)) || {};
    load.isFinished = source !== undefined;
    load.row = log.begin({ ...load.call, name: load.isFinished ? 'finishLoad' : 'failLoad' });
    if (hold !== undefined) actor.forget(hold);
    if (load.isFinished || actor.turns.below(2) === 0) load.resolve(source);
    else load.reject(FAILURE);
  }
}
