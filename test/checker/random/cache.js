/** One tiny cache. A value is full of one byte, which names the write that stored it. */
import { ok, strictEqual } from 'node:assert';
import { clear } from '../clear.js';

const KEYS = ['a', 'b', 'c', 'd'];
const ALL_KEYS = -1;
const PINNED_ENTRIES = 4;
const [SET, REMOVE] = [1, 2];
const [PENDING, STORED, DROPPED, REFUSED] = [0, 1, 2, 3];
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
    ...[1, 2, 3, 4].map(() => () => this.#get()),
    () => this.#remove(this.#anyKey()),
    () => this.#look(),
    () => this.actor.release(this.actor.turns.pick(this.actor.held)),
    () => this.#resizeOwn(),
    () => this.#rarely(),
  ];

  constructor(actor) {
    const { stage } = actor;
    this.actor = actor;
    this.shared = stage.table(1, 'layout', 'keys', 'writes', 'isDestroying', 'pinOdds');
    this.writes = stage.table(
      128,
      'kind',
      'key',
      'stamp',
      'isPinned',
      'result',
      'beganAt',
      'doneAt',
      'returnedAt',
    );
    this.layouts = stage.memory.caches.map((memory) => new stage.code.CacheLayout(memory));
  }

  prepare() {
    const { shared } = this;
    const { turns } = this.actor;
    shared.layout[0] = turns.below(this.layouts.length);
    shared.keys[0] = turns.pick([1, 2, 4]);
    shared.pinOdds[0] = turns.pick([1, 3, 100]);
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
  }

  checkAtRest() {
    const { actor, cache, layout } = this;
    if (actor.hasUnrecovered || this.shared.isDestroying[0] || this.shared.writes[0] === 0) return;
    if (actor.hasDeaths) strictEqual(cache.set('too large', new Uint8Array(8192)), false);
    actor.stage.code.auditCache(cache._table);
    const { entries, bytes } = cache.stats();
    const isAllPinned = () => cache._table.journal.total(PINNED_ENTRIES) === entries;
    const isWithin = entries <= layout.maxEntries && bytes <= layout.maxBytes;
    ok(isWithin || (isAllPinned() && this.#hasRacedPin()), 'the cache is over its bounds');
  }

  audit() {
    const { cache, shared } = this;
    if (!shared.isDestroying[0])
      for (let key = 0; key < shared.keys[0] && shared.writes[0] > 0; key++) this.#get(key);
    // A destroy that has returned needs no second.
    if (shared.isDestroying[0] === 2) return;
    shared.isDestroying[0] = 1;
    cache.destroy();
  }

  #anyKey() {
    return this.actor.turns.below(this.shared.keys[0]);
  }

  #unlessDestroyed(call) {
    try {
      call();
    } catch (error) {
      if (error?.code !== 'ERR_DISPOSED' || !this.shared.isDestroying[0]) throw error;
    }
  }

  /** Notes when a write begins and returns. `call` makes it, and gives its result. */
  #write(kind, key, call, stamp = 0, isPinned = false) {
    const { writes, actor } = this;
    const row = this.shared.writes[0]++;
    [writes.kind[row], writes.key[row], writes.stamp[row], writes.isPinned[row]] = [
      kind,
      key,
      stamp,
      isPinned,
    ];
    writes.beganAt[row] = actor.turns.tick();
    this.#unlessDestroyed(() => {
      const result = call();
      ok(result === STORED || writes.doneAt[row] === 0, 'a value that was not stored was read');
      writes.result[row] = result;
      writes.returnedAt[row] = actor.turns.tick();
      writes.doneAt[row] ||= writes.returnedAt[row];
      actor.stage.count('writes');
    });
  }

  #set() {
    const { actor, cache, shared } = this;
    const { turns } = actor;
    const [key, pin, size] = [
      this.#anyKey(),
      turns.below(shared.pinOdds[0]) === 0,
      turns.pick([64, 64, 128]),
    ];
    const isCopied = shared.layout[0] > 0 && turns.below(2) === 0;
    const hold = isCopied ? undefined : actor.topics.memory.allocate(size);
    if (!isCopied && hold === undefined) return;
    const stamp = hold?.stamp ?? actor.newStamp();
    const value = hold?.buffer ?? new Uint8Array(size).fill(stamp);
    const set = () => {
      try {
        const isStored = cache.set(KEYS[key], value, { pin, transfer: true });
        ok(isCopied || value.isReleased, 'a transfer kept its reference');
        ok(isStored || (shared.layout[0] > 0 && !pin), 'a value that fits was not stored');
        return isStored ? STORED : DROPPED;
      } catch (error) {
        if (error?.code !== 'ERR_POOL_EXHAUSTED') throw error;
        ok(shared.layout[0] > 0, 'a value that fits was not stored');
        if (!isCopied) actor.verify(hold);
        return REFUSED;
      }
    };
    this.#write(SET, key, set, stamp, pin);
    if (hold?.buffer.isReleased) actor.forget(hold);
  }

  #remove(key) {
    const { cache } = this;
    this.#write(REMOVE, key, () => [key === ALL_KEYS ? cache.clear() : cache.delete(KEYS[key])] && DROPPED);
  }

  #get(key = this.#anyKey()) {
    const { actor, writes } = this;
    const since = actor.turns.tick();
    this.#unlessDestroyed(() => {
      const buffer = this.cache.get(KEYS[key]);
      if (buffer === undefined) return this.#checkMayBeAbsent(key, since);
      const row = writes.stamp.indexOf(buffer.getUnsigned(0));
      ok(row >= 0 && writes.key[row] === key, "a get gave another key's value, or a second owner's");
      ok([PENDING, STORED].includes(writes.result[row]), 'a value that was not stored was read');
      // A value that has been read has been stored, whether or not its set ever returns.
      writes.doneAt[row] ||= actor.turns.tick();
      const isNewer = (other) =>
        writes.beganAt[other] > writes.doneAt[row] &&
        writes.doneAt[other] > 0 &&
        writes.doneAt[other] < since;
      ok(!this.#writesTo(key).some(isNewer), 'a get gave an older value');
      actor.stage.count('hits');
      actor.keep(buffer, writes.stamp[row]);
    });
  }

  #look() {
    const since = this.actor.turns.tick();
    this.#unlessDestroyed(() => {
      const keys = [...this.cache.keys()];
      strictEqual(new Set(keys).size, keys.length, 'a key came twice');
      for (const [key, name] of KEYS.entries()) {
        if (!keys.includes(name) || !this.cache.has(name)) this.#checkMayBeAbsent(key, since);
      }
    });
  }

  /** The rows of a key's writes, but for those that were refused. */
  #writesTo(key) {
    const { writes } = this;
    const rows = Array.from({ length: this.shared.writes[0] }, (_, row) => row);
    return rows.filter((row) => [key, ALL_KEYS].includes(writes.key[row]) && writes.result[row] !== REFUSED);
  }

  #checkMayBeAbsent(key, since) {
    const { writes, shared } = this;
    const rows = this.#writesTo(key);
    const lasts = (row) => writes.kind[row] === SET && (writes.isPinned[row] || shared.layout[0] === 0);
    const isBefore = (row, time) => writes.doneAt[row] > 0 && writes.doneAt[row] < time;
    const isOwed = (set) =>
      lasts(set) &&
      isBefore(set, since) &&
      rows.every((row) => lasts(row) || isBefore(row, writes.beganAt[set]));
    ok(shared.isDestroying[0] || !rows.some(isOwed), 'a key that must be there was absent');
  }

  #hasRacedPin() {
    const { writes } = this;
    const rows = Array.from({ length: this.shared.writes[0] }, (_, row) => row);
    const endOf = (row) =>
      writes.result[row] === PENDING ? Number.POSITIVE_INFINITY : writes.returnedAt[row];
    const overlap = (a, b) => a !== b && writes.beganAt[a] < endOf(b) && writes.beganAt[b] < endOf(a);
    return rows.some((row) => writes.isPinned[row] && rows.some((other) => overlap(row, other)));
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
    const { actor, shared } = this;
    const choice = actor.turns.below(4);
    const hold = actor.turns.pick(actor.held);
    if (choice === 0) this.#remove(ALL_KEYS);
    else if (choice === 1) {
      shared.isDestroying[0] ||= 1;
      this.cache.destroy();
      shared.isDestroying[0] = 2;
    } else if (hold !== undefined) {
      // What recovery does after a kill in mid-count.
      actor.store.records.distrustCount(hold.buffer._ownLease().chunk);
    }
  }
}

function startNearWraps(buckets, fields, journals, cursors, turns) {
  const [BUCKET_WORDS, ENTRY_FIELDS, JOURNAL_WORDS, TALLY, ROWS] = [64, 32, 32, 2, 1];
  // The latest change of each bucket emptied its first way.
  for (let at = 1; at < buckets.length; at += BUCKET_WORDS)
    buckets[at] = turns.pick([2 ** 31, 2 ** 32]) - 32 * (1 + turns.below(3)) + 1;
  for (let at = 0; at < fields.length; at += ENTRY_FIELDS) fields[at] = 2 ** 28 - 1 - turns.below(3);
  journals.fill(2 ** 31 - 1, TALLY, TALLY + 10).fill(-1, JOURNAL_WORDS + TALLY, JOURNAL_WORDS + TALLY + 10);
  cursors[ROWS] = 2;
}
