/** One tiny cache. A value is full of one byte, which names the write that stored it. */
import { ok, strictEqual } from 'node:assert';
import { clear } from '../clear.js';
import { BRIEF_MS, checkHistory, EXHAUSTED, UNKNOWN } from '../history.js';
import { CallLog } from './call-log.js';
import { Loads } from './loads.js';

const KEYS = ['a', 'b', 'c', 'd'];
const COUNTER = 'n';
const PINNED_ENTRIES = 4;
/** The first has room for every key, and is given no value that it must allocate, so it may evict nothing. */
export const CACHES = [
  [
    { maxBytes: 4096, maxEntries: 8 },
    { ways: 4, entriesPerBucket: 8 },
  ],
  [
    { maxBytes: 4096, maxEntries: 2 },
    { ways: 3, entriesPerBucket: 1 },
  ],
  [
    { maxBytes: 192, maxEntries: 8 },
    { ways: 4, entriesPerBucket: 4 },
  ],
  [
    { maxBytes: 4096, maxEntries: 4 },
    { ways: 2, entriesPerBucket: 4 },
  ],
];

export class Cache {
  moves = [
    ...[1, 2, 3, 4].map(() => () => this.#set()),
    ...[1, 2, 3].map(() => () => this.#get()),
    () => this.call({ name: 'delete', key: this.anyKey() }, ({ key }) => this.cache.delete(key)),
    () => this.#look(),
    () => this.actor.release(this.actor.turns.pick(this.actor.held)),
    () => this.#resizeOwn(),
    () => this.#rarely(),
  ];

  /** The moves of the topic `changes`, which has this topic's cache. */
  changes = [
    () => this.#set(),
    () => this.#get(),
    () => this.#getBytes(),
    ...[1, 2].map(() => () => this.#update()),
    () => this.#increment(),
    () => this.call({ name: 'touch', key: this.anyKey() }, ({ key }) => this.cache.touch(key)),
    () => this.#move(),
    () => this.#makeRoom(),
    () => this.call({ name: 'advance' }, () => this.actor.turns.advance(2 * BRIEF_MS)),
    () => this.unlessDestroyed(() => this.cache._cacheParts.reaper.reap(Number.POSITIVE_INFINITY)),
    () => this.actor.release(this.actor.turns.pick(this.actor.held)),
  ];

  constructor(actor) {
    const { stage } = actor;
    this.actor = actor;
    this.shared = stage.table(1, 'layout', 'keys', 'isDestroying', 'pinOdds', 'briefOdds');
    this.log = new CallLog(actor, [...KEYS, COUNTER]);
    this.loads = new Loads(this);
    this.layouts = stage.memory.caches.map((memory) => new stage.code.CacheLayout(memory));
  }

  get isRoomy() {
    return this.shared.layout[0] === 0;
  }

  prepare() {
    const { shared } = this;
    const { turns } = this.actor;
    shared.layout[0] = Math.max(turns.below(this.layouts.length + 1) - 1, 0);
    shared.keys[0] = turns.pick([1, 2, 4]);
    shared.pinOdds[0] = turns.pick([1, 3, 100]);
    shared.briefOdds[0] = turns.pick([1, 3, 100]);
    const { seeds, counters, keys, ...sections } = this.layouts[shared.layout[0]].sections;
    const { cursors, journals, buckets, fields } = sections;
    for (const section of Object.values(sections)) clear(section, 16_384);
    // With factors of zero, all keys have one hash.
    seeds[0] = turns.pick([0, 0x2545f491]);
    if (turns.below(2) === 0) startNearWraps(buckets, fields, journals, cursors, turns);
  }

  join() {
    const { SharedCache, CacheTable } = this.actor.stage.code;
    this.layout = this.layouts[this.shared.layout[0]];
    this.cache = new SharedCache(undefined, new CacheTable(this.actor.store, this.layout));
    this.loads.join();
  }

  checkAtRest() {
    const { actor, cache, layout } = this;
    if (actor.hasUnrecovered || this.log.isEmpty) return;
    this.loads.checkAtRest();
    if (this.shared.isDestroying[0]) return;
    if (actor.hasDeaths) strictEqual(cache.set('too large', new Uint8Array(8192)), false);
    actor.stage.code.auditCache(cache._table);
    const { entries, bytes } = cache.stats();
    const isAllPinned = () => cache._table.journal.total(PINNED_ENTRIES) === entries;
    const isWithin = entries <= layout.maxEntries && bytes <= layout.maxBytes;
    ok(isWithin || (isAllPinned() && this.#hasRacedPin()), 'the cache is over its bounds');
  }

  audit() {
    const { cache, shared } = this;
    if (!this.log.isEmpty) {
      for (const key of KEYS.slice(0, shared.keys[0])) this.#get(key);
      this.#getCounter();
      checkHistory(this.log.calls(), { mayEvict: !this.isRoomy, mayRefuse: !this.isRoomy });
    }
    // A destroy that has returned needs no second.
    if (shared.isDestroying[0] === 2) return;
    shared.isDestroying[0] = 1;
    cache.destroy();
  }

  anyKey() {
    return KEYS[this.actor.turns.below(this.shared.keys[0])];
  }

  unlessDestroyed(act) {
    try {
      return act();
    } catch (error) {
      if (error?.code !== 'ERR_DISPOSED' || !this.shared.isDestroying[0]) throw error;
      return UNKNOWN;
    }
  }

  /** Makes a call, and notes it in the log. */
  call(call, make) {
    const row = this.log.begin(call);
    const result = this.unlessDestroyed(() => {
      try {
        return make(call);
      } catch (error) {
        if (error?.code !== EXHAUSTED) throw error;
        return EXHAUSTED;
      }
    });
    if (result !== UNKNOWN) this.log.end(row, result);
    return result;
  }

  /** Holds what a read has given. Returns its stamp. */
  keep(buffer) {
    if (buffer === undefined) return undefined;
    if (!buffer.isDirect) return buffer.getUnsigned(0);
    this.actor.stage.count('hits');
    return this.actor.keep(buffer, buffer.getUnsigned(0)).stamp;
  }

  /** A value to store, with its `hold` if it is a buffer of the pool. There may be no room for that. */
  newValue(stamp) {
    const { actor } = this;
    const size = actor.turns.pick([64, 64, 128]);
    const isCopied = !this.isRoomy && actor.turns.below(2) === 0;
    const hold = isCopied ? undefined : actor.topics.memory.allocate(size, stamp);
    if (!isCopied && hold === undefined) return undefined;
    const value = hold?.stamp ?? stamp ?? actor.newStamp();
    return { value, hold, source: hold?.buffer ?? new Uint8Array(size).fill(value) };
  }

  #set() {
    const { actor, cache, shared } = this;
    const [pin, isBrief] = [shared.pinOdds, shared.briefOdds].map(([odds]) => actor.turns.below(odds) === 0);
    const { value, hold, source } = this.newValue() ?? {};
    if (source === undefined) return;
    const options = { pin, ttlMs: isBrief ? BRIEF_MS : undefined, transfer: true };
    const result = this.call({ name: 'set', key: this.anyKey(), value, pin, isBrief }, ({ key }) =>
      cache.set(key, source, options),
    );
    actor.stage.count('writes');
    if (hold === undefined) return;
    strictEqual(
      source.isReleased,
      typeof result === 'boolean',
      'a transfer kept its reference, or lost it as it threw',
    );
    if (source.isReleased) actor.forget(hold);
    else actor.verify(hold);
  }

  #get(key = this.anyKey()) {
    this.call({ name: 'get', key }, () => this.keep(this.cache.get(key)));
  }

  #getBytes() {
    this.call({ name: 'get', key: this.anyKey() }, ({ key }) => {
      const bytes = this.cache.getBytes(key);
      ok(bytes === undefined || bytes.every((byte) => byte === bytes[0]), 'a copy was torn');
      return bytes?.[0];
    });
  }

  #getCounter() {
    this.call({ name: 'get', key: COUNTER }, ({ key }) => Number(this.cache.getText(key) ?? 0) || undefined);
  }

  #update() {
    const { actor } = this;
    const { value, hold, source } = (actor.turns.below(4) > 0 && this.newValue()) || {};
    this.call({ name: 'update', key: this.anyKey(), value }, ({ key }) => {
      let last;
      this.cache.update(key, (lent) => {
        last = lent?.getUnsigned(0);
        if (lent) actor.verify({ buffer: lent, stamp: last });
        return hold?.buffer.acquire() ?? source ?? null;
      });
      return last;
    });
    actor.release(hold);
  }

  /** Its value is always copied, which the roomy cache could have to evict for. */
  #increment() {
    if (this.isRoomy) this.#update();
    else
      this.call({ name: 'increment', key: COUNTER, pin: true }, ({ key }) =>
        this.cache.increment(key, 1, { pin: true }),
      );
  }

  #move() {
    const { mover, evictor, table } = this.cache._cacheParts;
    const seen = table.see(this.anyKey());
    if (seen?.bounds === undefined) return;
    this.call({ name: 'move' }, () => [mover.move(seen), evictor.keepLimits()] && undefined);
  }

  #makeRoom() {
    const { mover, evictor } = this.cache._cacheParts;
    const size = this.actor.turns.pick([64, 128, 256, 512]);
    const mayEvict = this.isRoomy ? undefined : () => true;
    this.call(
      { name: 'move' },
      () => [mover.makeRoom(size, mayEvict, 300), evictor.keepLimits()] && undefined,
    );
  }

  #look() {
    const { log } = this;
    const rows = KEYS.map((key) => log.begin({ name: 'has', key }));
    this.unlessDestroyed(() => {
      const keys = [...this.cache.keys()];
      strictEqual(new Set(keys).size, keys.length, 'a key came twice');
      // Once it has begun, a listing goes on through a destroy.
      if (!this.shared.isDestroying[0])
        for (const [index, key] of KEYS.entries()) log.end(rows[index], keys.includes(key));
    });
    this.call({ name: 'has', key: this.anyKey() }, ({ key }) => this.cache.has(key));
  }

  #hasRacedPin() {
    const writes = this.log.calls();
    const overlap = (a, b) => a !== b && a.beganAt < b.endedAt && b.beganAt < a.endedAt;
    return writes.some((call) => call.pin && writes.some((other) => overlap(call, other)));
  }

  /** A stale reader may come upon this chunk, which has never been in the cache. */
  #resizeOwn() {
    const { actor } = this;
    const hold = actor.topics.memory.allocate(64);
    if (hold === undefined) return;
    actor.stage.code.IoBuffer.revoke(hold.buffer.share());
    for (let looks = 0; looks < 8; looks++) {
      actor.turns.point();
      ok(
        hold.buffer._isSoleOwner() || actor.hasDeaths,
        'a reader of the cache stopped a stranger from resizing',
      );
    }
    actor.release(hold);
  }

  #rarely() {
    const { actor } = this;
    const choice = actor.turns.below(4);
    const hold = actor.turns.pick(actor.held);
    if (choice === 0) this.call({ name: 'clear' }, () => this.cache.clear());
    else if (choice === 1) this.destroy();
    else if (hold !== undefined) {
      // What recovery does after a kill in mid-count.
      actor.store.records.distrustCount(hold.buffer._ownLease().chunk);
    }
  }

  destroy() {
    this.shared.isDestroying[0] ||= 1;
    this.cache.destroy();
    this.shared.isDestroying[0] = 2;
  }
}

function startNearWraps(buckets, fields, journals, cursors, turns) {
  const [BUCKET_WORDS, ENTRY_FIELDS, JOURNAL_WORDS, TALLY, ROWS, OLDEST] = [64, 32, 32, 2, 1, 33];
  // The latest change of each bucket emptied its first way.
  for (let at = 1; at < buckets.length; at += BUCKET_WORDS)
    buckets[at] = turns.pick([2 ** 31, 2 ** 32]) - 32 * (1 + turns.below(3)) + 1;
  for (let at = 0; at < fields.length; at += ENTRY_FIELDS) fields[at] = 2 ** 28 - 1 - turns.below(3);
  journals.fill(2 ** 31 - 1, TALLY, TALLY + 10).fill(-1, JOURNAL_WORDS + TALLY, JOURNAL_WORDS + TALLY + 10);
  cursors[ROWS] = 2;
  // The policy's ring and the turns of loads.
  cursors.fill(turns.pick([2 ** 31, 2 ** 32]) - 4 * (1 + turns.below(3)), OLDEST);
}
