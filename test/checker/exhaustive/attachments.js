/** A world's cache or channel, and a record of every call on it. */
import { ok } from 'node:assert';
import { clear } from '../clear.js';
import { checkHistory, UNKNOWN } from '../history.js';
import { attach, perform, stampOf } from './calls.js';
import { KILLED, sleeps } from './stepper.js';

const NEVER = Number.POSITIVE_INFINITY;
const MAX_SEATS = 12;

export class Attachments {
  calls = [];
  #clock = 0;

  constructor(world) {
    this.world = world;
  }

  /** `license` says what the cache may do for lack of room: see history.js. */
  openCache(name, license = {}) {
    Object.assign(this, { names: { cache: name }, layouts: { cache: this.#emptied(name) }, license });
  }

  /** A second cache, whose calls are not recorded. The scene destroys it. */
  openAnother({ store, allocator }, name, isNew = true) {
    return attach(
      this.world.kind.code,
      { store, allocator },
      { cache: isNew ? this.#emptied(name) : this.world.kind.caches[name] },
    ).cache;
  }

  openChannel(capacity) {
    const channel = this.world.kind.channels[capacity];
    clear(channel.status);
    for (let seat = 0; seat < MAX_SEATS; seat++) clear(channel.ringWords(seat));
    Object.assign(this, { names: { channel: capacity }, layouts: { channel } });
  }

  attach(thread) {
    thread.keep ??= (buffer) => buffer && this.world.keep(thread, buffer, stampOf(buffer)).allocation.stamp;
    return attach(this.world.kind.code, thread, this.layouts);
  }

  /** Returns a function that makes the calls. */
  by(thread, ...calls) {
    this.attach(thread);
    const make = (call) => {
      const [begun, result] = [this.#begin(thread, call), perform(thread, call)];
      // An async function turns the kill into a rejection.
      if (thread.isDead) throw KILLED;
      return this.#end(begun, result);
    };
    return () => calls.map(make).at(-1);
  }

  /** Has the other real thread make calls, up to its `pauseAt`th write. The result lets it go on, and counts its writes. */
  beginElsewhere(calls, pauseAt) {
    const { elsewhere } = this.world.kind;
    const thread = this.world.newThread();
    let [ended, latest] = [0, this.#begin(thread, calls[0])];
    const order = (message) => {
      const { results, writes } = elsewhere.order(message);
      for (const result of results.slice(ended)) {
        this.#end(latest, result);
        if (++ended < calls.length) latest = this.#begin(thread, calls[ended]);
      }
      return writes;
    };
    thread.store = 'elsewhere';
    const writes = order({ threadId: thread.threadId, ...this.names, calls, pauseAt });
    return () => writes ?? order('go on');
  }

  /** What any thread's next call would do, or recovery itself if that knows the cache; and then the scene's `between`. */
  checkBetween() {
    if (this.layouts?.cache) this.attach(this.world.home).cache._table.settleAbandoned();
    this.between?.();
    this.world.checkLive();
  }

  /** Call once the dead have been recovered. It checks the calls, and leaves nothing attached. */
  finish() {
    if (this.layouts === undefined) return this.world.audit({});
    const { home } = this.world;
    const isDestroyed = this.calls.some(({ name, endedAt }) => name === 'destroy' && endedAt !== NEVER);
    // A destroy that has returned needs no help from a thread that knows what it destroyed.
    if (isDestroyed) this.world.audit({ caches: [], channels: [] });
    const { cache, channel } = this.attach(home);
    this.world.audit({ caches: cache ? [cache] : [], channels: channel ? [channel] : [] });
    if (cache) this.#checkCache();
    else this.#checkChannel();
    (cache ?? channel).destroy();
  }

  #emptied(name) {
    const cache = this.world.kind.caches[name];
    for (const section of Object.values(cache.sections)) clear(section, 4096);
    return cache;
  }

  #begin(thread, [name, ...args]) {
    const call = { thread, name, args, result: UNKNOWN, beganAt: ++this.#clock, endedAt: NEVER };
    this.calls.push(call);
    return call;
  }

  #end(call, result) {
    return Object.assign(call, { result, endedAt: ++this.#clock }).result;
  }

  #checkCache() {
    const { world } = this;
    this.#checkWaiters();
    const isCounted = (key) => this.calls.some(({ name, args }) => name === 'increment' && args[0] === key);
    for (const key of new Set(this.calls.flatMap(({ args }) => args.slice(0, 1))))
      this.by(world.home, [isCounted(key) ? 'getNumber' : 'get', key])();
    const destroyedAt = this.calls.find(({ name }) => name === 'destroy')?.beganAt ?? NEVER;
    for (const { result, endedAt } of this.calls)
      ok(result !== 'ERR_DISPOSED' || destroyedAt < endedAt, 'a live cache was destroyed');
    const history = this.calls.map(
      ({ thread, name, args: [key, value, options], result, beganAt, endedAt }) => ({
        ...{
          name: nameInHistory(name, result),
          key,
          value,
          beganAt,
          hasDied: thread.isDead,
          pin: options?.pin === true,
        },
        ...{ isBrief: options?.isBrief, takesOver: options?.takesOver, refreshes: options?.refreshes },
        ...(result === 'ERR_DISPOSED' ? { result: UNKNOWN, endedAt: NEVER } : { result, endedAt }),
      }),
    );
    checkHistory(history, this.license);
  }

  #checkWaiters() {
    for (const { cache, isDead } of this.world.threads) {
      const waiters = isDead
        ? []
        : (cache?._cacheParts.loader.waits.lines ?? []).flatMap((line) => [...line.waiters]);
      if (waiters.some(({ isOver }) => isOver()))
        ok(
          sleeps.every(({ isWoken }) => isWoken),
          'a waiter for a load was not woken',
        );
    }
  }

  #checkChannel() {
    const { calls, world } = this;
    const named = (wanted) => calls.filter(({ name }) => name === wanted);
    // Once a receiver has been told that a stream ended whole, it stays whole.
    const mayBeCut = named('destroy').length > 0 || (named('destroyIfOpen').length > 0 && !this.wasSeenWhole);
    let last;
    do last = this.by(world.home, ['receive'])();
    while (typeof last === 'number');
    ok(last === undefined || mayBeCut, 'a closed channel was destroyed');
    const delivered = named('receive').filter(({ result }) => typeof result === 'number');
    const cutOff = named('receive').filter(({ endedAt }) => endedAt === NEVER).length;
    const deliveryOf = ({ args }) => delivered.find(({ result }) => result === args[0]);
    const sends = named('send');
    const deliveries = sends.filter(({ result }) => result === true || result === UNKNOWN).filter(deliveryOf);
    ok(deliveries.length === delivered.length, 'a buffer was delivered twice, or after it was refused');
    for (const sender of new Set(sends.map(({ thread }) => thread))) {
      const sent = sends.filter(({ thread, result }) => thread === sender && result === true);
      const missing = sent.filter((send) => !deliveryOf(send)).length;
      const order = sent.map(deliveryOf).filter(Boolean);
      ok(
        order.every((it, index) => index === 0 || it.endedAt > order[index - 1].beganAt),
        "a sender's buffers came out of order",
      );
      ok(missing <= cutOff || last !== undefined, 'a buffer was lost');
      if (!sender.isDead && sender.channel) this.by(sender, ['flush'])();
    }
    for (const flush of named('flush').filter(({ endedAt }) => endedAt !== NEVER)) {
      const sent = sends.filter(({ thread, result }) => thread === flush.thread && result === true);
      // One that is told to wait need only have had a buffer that was yet to be received.
      const by = flush.result === false ? flush.beganAt : NEVER;
      const missing = sent.filter((send) => !(deliveryOf(send)?.endedAt < by)).length;
      ok(flush.result === true ? missing <= cutOff : missing > 0, 'a flush would be wrong');
    }
  }
}

function nameInHistory(name, result) {
  if (name === 'isAmongKeys') return 'has';
  if (name === 'getBytes' || name === 'getNumber' || (name === 'fetch' && typeof result === 'number'))
    return 'get';
  return name === 'fetch' && result !== 'waiting' ? 'beginLoad' : name;
}
