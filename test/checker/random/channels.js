/** One channel. Each item's number travels as its buffer's position and limit. */
import { ok, strictEqual } from 'node:assert';
import { clear } from '../clear.js';
import { ALIVE, MAX_LIVES } from './stage.js';

const [TRYING, SENT, REFUSED] = [0, 1, 2];
const [SEND, RECEIVE] = [1, 2];
const isClosedError = (error) => error?.code === 'ERR_CHANNEL_CLOSED';

/** Leaves a ring as it is once `place` buffers have passed through it. */
function startRingAt(words, place) {
  const [HEAD, TAIL, SLOTS, SLOT_WORDS] = [0, 32, 64, 10];
  clear(words);
  words[HEAD] = words[TAIL] = place;
  for (let at = SLOTS; at < words.length; at += SLOT_WORDS) words[at] = place;
}

export class Channels {
  moves = [
    ...['trySend', 'trySend', 'send', 'send', 'sendSync'].map((method) => () => this.#send(method)),
    ...['tryReceive', 'tryReceive', 'tryReceive', 'receive', 'receiveSync'].map(
      (method) => () => this.#receive(method),
    ),
    () => this.actor.release(this.actor.anyHold()),
    () => this.#end(),
    () => (this.actor.turns.below(2) === 0 ? this.#flush() : this.#watch()),
  ];

  constructor(actor) {
    const { stage } = actor;
    this.actor = actor;
    this.shared = stage.table(1, 'layout', 'items', 'isClosing', 'isDestroying', 'isDestroyed', 'hasSeenEnd');
    this.items = stage.table(128, 'sender', 'stamp', 'state', 'sentAt', 'receivedAt');
    /** Each life's calls that have not ended. */
    this.calls = stage.table(MAX_LIVES, 'sends', 'receives', 'flushes', 'watches', 'itemsAtFlush');
    this.layouts = stage.memory.channels.map((memory) => new stage.code.ChannelLayout(memory));
  }

  prepare() {
    this.shared.layout[0] = this.actor.turns.below(this.layouts.length);
    const layout = this.layouts[this.shared.layout[0]];
    clear(layout.status);
    const { turns } = this.actor;
    const start = turns.pick([0, 2 ** 31 - 1 - turns.below(3), 2 ** 32 - 1 - turns.below(3)]);
    for (let seat = 0; seat < MAX_LIVES; seat++) startRingAt(layout.ringWords(seat), start);
  }

  join() {
    const { Channel, ChannelQueue } = this.actor.stage.code;
    this.layout = this.layouts[this.shared.layout[0]];
    this.channel = new Channel(undefined, new ChannelQueue(this.actor.store, this.layout));
  }

  checkAtRest() {
    const { actor, calls, channel } = this;
    const { fate, blockedIn } = actor.lives;
    // A blocked thread serves no promises, and has yet to see what they took.
    const isWaiting = (counts, kind) =>
      counts.some((count, id) => count > 0 && fate[id] === ALIVE && [0, kind].includes(blockedIn[id]));
    const isDeadCall = (id) => fate[id] !== ALIVE || blockedIn[id] !== 0;
    if (isWaiting(calls.receives, RECEIVE) && !this.shared.isDestroying[0]) {
      this.#checkNoneQueued(actor.turns.clock, isDeadCall, 'a receiver was not woken, or waits on the dead');
    }
    if (actor.hasUnrecovered) return;
    ok(
      !isWaiting(calls.receives, RECEIVE) || (channel.size === 0 && !channel.isClosed),
      'a receiver was not woken',
    );
    ok(!isWaiting(calls.watches, 0) || (channel.size === 0 && !channel.isClosed), 'a watcher was not woken');
    ok(!isWaiting(calls.flushes, 0) || channel.size > 0, 'a flush was not woken');
    for (const [id, flushes] of calls.flushes.entries()) {
      if (flushes === 0 || isDeadCall(id)) continue;
      ok(this.#countUnreceived(id, calls.itemsAtFlush[id]) > 0, 'a flush waits for a later send');
    }
    const isFull = channel.size >= (actor.hasDeaths ? 1 : this.layout.capacity);
    ok(!isWaiting(calls.sends, SEND) || (isFull && !channel.isClosed), 'a sender was not woken');
  }

  unblock() {
    this.shared.isClosing[0] = 1;
    this.channel.close();
  }

  audit() {
    const { actor, shared } = this;
    const [hasSeenEnd] = shared.hasSeenEnd;
    while (this.#receive('tryReceive')) ok(!hasSeenEnd, 'a buffer was queued after the end was seen');
    if (!shared.isDestroying[0]) this.#checkNoneQueued(actor.turns.clock, () => true, 'a buffer was lost');
  }

  #end() {
    const { shared, actor, channel } = this;
    if (actor.turns.below(2) > 0) return;
    shared.isClosing[0] = 1;
    if (actor.turns.below(2) === 0) return channel.close();
    shared.isDestroying[0] = 1;
    channel.destroy();
    shared.isDestroyed[0] = 1;
  }

  #send(method) {
    const { actor, items, calls, shared } = this;
    const hold = actor.anyHold();
    if (hold === undefined || (method === 'sendSync' && actor.isHome)) return;
    const item = shared.items[0]++;
    const since = actor.turns.clock;
    const transfer = actor.turns.below(3) > 0;
    const hadPending = calls.sends[actor.id]++ > 0;
    [items.sender[item], items.stamp[item]] = [actor.id, hold.stamp];
    const { buffer } = hold;
    buffer.clear().limit = 32 + (item >> 5);
    buffer.position = item & 31;
    const end = (isSent) => {
      calls.sends[actor.id]--;
      [items.state[item], items.sentAt[item]] = [isSent ? SENT : REFUSED, actor.turns.clock];
      ok(isSent || items.receivedAt[item] === 0, 'a refused buffer was delivered');
      if (isSent) actor.stage.count('sends');
      if (isSent && !shared.isDestroying[0]) this.#checkCapacity();
    };
    const refuse = (error) => {
      if (!isClosedError(error) || !shared.isClosing[0]) throw error;
      end(false);
    };
    let result;
    try {
      result = this.#blocking(SEND, () => this.channel[method](buffer, { transfer }));
    } catch (error) {
      refuse(error);
    }
    if (method === 'send') actor.follow(result, () => end(true), refuse);
    else if (result !== undefined) end(result);
    if (method !== 'send')
      strictEqual(buffer.isReleased, transfer && result === true, 'a refused send changed its buffer');
    if (result === false && !hadPending) this.#checkFull(item, since);
    if (buffer.isReleased) actor.forget(hold);
    else actor.verify(hold);
  }

  #receive(method) {
    const { actor, calls, shared } = this;
    if (method === 'receiveSync' && actor.isHome) return undefined;
    const since = actor.turns.clock;
    const [wasDestroyed] = shared.isDestroyed;
    calls.receives[actor.id]++;
    const end = (buffer) => {
      ok(!wasDestroyed, 'a destroyed channel seemed empty');
      calls.receives[actor.id]--;
      if (buffer !== undefined) return this.#deliver(buffer);
      if (method !== 'tryReceive') {
        ok(shared.isClosing[0], 'an open channel ended');
        shared.hasSeenEnd[0] = 1;
      }
      this.#checkNoneQueued(since, () => true, 'a channel with buffers in it seemed empty');
    };
    const refuse = (error) => {
      if (!isClosedError(error) || !shared.isDestroying[0]) throw error;
      calls.receives[actor.id]--;
    };
    if (method === 'receive') return actor.follow(this.channel.receive(), end, refuse);
    let buffer;
    try {
      buffer = this.#blocking(RECEIVE, () => this.channel[method]());
    } catch (error) {
      return refuse(error);
    }
    return end(buffer);
  }

  #flush() {
    const { actor, items, calls, shared } = this;
    const { id } = actor;
    const [earlier] = shared.items;
    const waiting = [...items.state.keys()].filter(
      (item) => item < earlier && items.sender[item] === id && items.state[item] === TRYING,
    );
    calls.flushes[id]++;
    calls.itemsAtFlush[id] = earlier;
    const end = () => {
      calls.flushes[id]--;
      ok(!waiting.some((item) => items.state[item] === REFUSED), 'a flush hid a send that waited and failed');
      const missing = this.#countUnreceived(id, earlier);
      ok(missing <= this.#countTaking(() => true), 'a flush ended before its buffers were received');
    };
    const refuse = (error) => {
      if (!isClosedError(error) || !shared.isClosing[0]) throw error;
      calls.flushes[id]--;
    };
    actor.follow(this.channel.flush(), end, refuse);
  }

  #watch() {
    const { actor, calls, shared } = this;
    const { id } = actor;
    const since = actor.turns.clock;
    calls.watches[id]++;
    const end = (isQueued) => {
      calls.watches[id]--;
      ok(isQueued ? shared.items[0] > 0 : shared.isClosing[0], 'a watcher was told of what did not happen');
      if (!isQueued) this.#checkNoneQueued(since, () => true, 'a channel with buffers in it seemed empty');
    };
    const refuse = (error) => {
      if (!isClosedError(error) || !shared.isDestroying[0]) throw error;
      calls.watches[id]--;
    };
    actor.follow(this.channel.waitToReceive(), end, refuse);
  }

  #blocking(kind, call) {
    const { lives, id } = this.actor;
    lives.blockedIn[id] = kind;
    try {
      return call();
    } finally {
      lives.blockedIn[id] = 0;
    }
  }

  #deliver(buffer) {
    const { actor, items } = this;
    const item = ((buffer.limit - 32) << 5) + buffer.position;
    ok(item >= 0 && item < this.shared.items[0], 'a buffer that was never sent was delivered');
    strictEqual(items.receivedAt[item], 0, 'a buffer was delivered twice');
    ok(items.state[item] !== REFUSED, 'a refused buffer was delivered');
    const isOvertaken = (at, later) =>
      later > item && items.sender[later] === items.sender[item] && at > 0 && at <= actor.calledAt;
    ok(!items.receivedAt.some(isOvertaken), "a sender's buffers came out of order");
    items.receivedAt[item] = actor.turns.clock;
    actor.stage.count('receives');
    return actor.keep(buffer, items.stamp[item]);
  }

  #countItems(isCounted) {
    return [...this.items.state.keys()].filter((item) => item < this.shared.items[0] && isCounted(item))
      .length;
  }

  #countUnreceived(id, before) {
    const { sender, state, receivedAt } = this.items;
    return this.#countItems(
      (item) => item < before && sender[item] === id && state[item] !== REFUSED && !receivedAt[item],
    );
  }

  /** A receive that has not ended, or never will, may have taken one. */
  #countTaking(mayHaveTaken) {
    return this.calls.receives.reduce((sum, count, id) => sum + (mayHaveTaken(id) ? count : 0), 0);
  }

  #checkNoneQueued(since, mayHaveTaken, rule) {
    const { state, sentAt, receivedAt } = this.items;
    const missing = this.#countItems(
      (item) => state[item] === SENT && sentAt[item] <= since && receivedAt[item] === 0,
    );
    ok(missing <= this.#countTaking(mayHaveTaken), rule);
  }

  #checkCapacity() {
    const { state, sender, receivedAt } = this.items;
    const waiting = this.#countItems(
      (item) => state[item] === SENT && sender[item] === this.actor.id && receivedAt[item] === 0,
    );
    ok(
      waiting - this.#countTaking(() => true) <= this.layout.capacity,
      'a thread has more queued than the capacity',
    );
  }

  #checkFull(refused, since) {
    const { state, receivedAt } = this.items;
    const wasQueued = (item) => receivedAt[item] === 0 || receivedAt[item] > since;
    const queued = this.#countItems(
      (item) => item !== refused && (state[item] === SENT || state[item] === TRYING) && wasQueued(item),
    );
    ok(queued >= this.layout.capacity || this.shared.isClosing[0], 'a send was refused with room to spare');
  }
}
