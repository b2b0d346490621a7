/** Scenes of a channel. A send that transfers makes the chunk its own ticket, and one that does not makes a record. */
import { ok } from 'node:assert';
import { withStride } from './schedules.js';
import { checkNoSleepIsLeft, step } from './stepper.js';

function channelScene(capacity, set) {
  return {
    set(w, ...threads) {
      const { attachments } = w;
      attachments.openChannel(capacity);
      return set(attachments.by.bind(attachments), ...threads, w);
    },
  };
}

/** Kills a sender at the first step after which its ticket can be received, and so before its commit. */
function dieUncommitted(by, sender, transfer) {
  const send = by(sender, ['send', 1, transfer]);
  step(sender, send, () => sender.channel.size === 1 && 'kill');
}

const sizeOf = (w) => w.attachments.attach(w.home).channel.size;

const scenesWith = (ticket, transfer) => ({
  [`a channel: sending ${ticket}`]: channelScene(1, (by, a, b) => ({
    operations: { send: by(a, ['send', 1, transfer]) },
    rivals: {
      'receive, and send on': by(b, ['receive'], ['send', 2, transfer]),
      close: by(b, ['close'], ['receive']),
      destroy: by(b, ['destroy']),
    },
  })),

  [`a channel: receiving ${ticket}`]: channelScene(2, (by, a, b, c) => {
    by(c, ['send', 1, transfer], ['send', 2, transfer])();
    return {
      operations: { receive: by(a, ['receive']), destroy: by(a, ['destroy']) },
      rivals: { receive: by(b, ['receive']), destroy: by(b, ['destroy']) },
    };
  }),

  [`a channel: a slot that is used again for ${ticket}`]: channelScene(1, (by, a, b, _c, w) => {
    by(b, ['send', 1, transfer])();
    const [receive, send] = [by(b, ['receive']), by(b, ['send', 2, transfer])];
    const lap = () => [receive(), w.release(w.stillOwed().find((it) => it.thread === b)), send()];
    return { operations: { receive: by(a, ['receive']) }, rivals: { lap } };
  }),

  [`a channel: ${ticket} whose sender died before the commit`]: channelScene(1, (by, a, b, c, w) => {
    dieUncommitted(by, c, transfer);
    const [receive, send] = [by(b, ['receive']), by(b, ['send', 2, transfer])];
    const reuse = () => [receive(), w.release(w.stillOwed().find((it) => it.thread === b)), send()];
    return {
      operations: { recover: () => w.recover(a) },
      rivals: {
        receive,
        'receive, and send the same chunk': reuse,
        'recover too': () => [w.recover(b), w.allocate(b, 64)],
      },
    };
  }),

  [`a channel: ${ticket} whose sender died after the commit`]: channelScene(1, (by, a, b, c, w) => {
    by(c, ['send', 1, transfer])();
    c.isDead = true;
    return {
      operations: { recover: () => w.recover(a) },
      rivals: { revokeAbandoned: () => w.revokeAbandoned(b) },
    };
  }),
});

export const CHANNEL_SCENES = {
  ...scenesWith('a chunk', true),
  ...scenesWith('a record', false),

  'a channel: a commit and a second receiver during a receive': withStride(
    1,
    channelScene(1, (by, a, b, c) => {
      const { tickets } = c.store;
      const { commit } = tickets;
      let ticket;
      // The send ends as if its thread were paused just before the commit.
      tickets.commit = (given) => (ticket = { ...given });
      by(c, ['send', 1, false])();
      const commitNow = () => commit.call(tickets, ticket);
      return {
        operations: { receive: by(a, ['receive']) },
        rivals: { 'commit; receive': [commitNow, by(b, ['receive'])] },
      };
    }),
  ),

  'a channel: a flush': channelScene(2, (by, a, b) => {
    by(a, ['send', 1])();
    return {
      operations: { flush: by(a, ['flush']) },
      rivals: {
        receive: by(b, ['receive']),
        destroy: by(b, ['destroy']),
        'receive, and destroy': { calls: [['receive'], ['destroy']] },
      },
    };
  }),

  'a channel: a flush while another thread receives': channelScene(2, (by, a, b, c, w) => {
    by(c, ['send', 1])();
    return {
      operations: { receive: by(a, ['receive']) },
      rivals: { 'flush, having sent nothing': by(b, ['flush']) },
      check: () => ok(sizeOf(w) > 0 || by(c, ['flush'])(), 'a flush waits on the dead'),
    };
  }),

  'a channel: a flush after a receiver had no stack to move the head': channelScene(2, (by, a, b, c, w) => {
    by(b, ['send', 1])();
    w.attachments.attach(c).channel._queue.pass = () => {
      throw new RangeError('the stack is full');
    };
    by(c, ['receive'])();
    return { operations: { destroy: by(a, ['destroy']) }, rivals: { flush: by(b, ['flush']) } };
  }),

  'a channel: a taken ticket whose record is used again': channelScene(1, (by, a, b, c, w) => {
    by(a, ['send', 1, false])();
    w.attachments.attach(c).channel._queue.pass = () => {};
    by(c, ['receive'])();
    w.transfer(w.stillOwed().find((it) => it.thread === c));
    return { operations: { flush: by(a, ['flush']) }, rivals: { receive: by(b, ['receive']) } };
  }),

  'a channel: a sender that gives up waiting': channelScene(1, (_by, a, _b, _c, w) => {
    const { WaitQueue, Room } = w.kind.code;
    const line = new WaitQueue([new Room(w.attachments.attach(a).channel._queue)]);
    const controller = new AbortController();
    line.wait(() => undefined, controller.signal).catch(() => {});
    // The checker never yields, so it makes the calls that the event loop would.
    line.serve();
    line.rest();
    controller.abort();
    return { operations: { rest: line.rest }, rivals: { nothing: () => {} }, check: checkNoSleepIsLeft };
  }),

  'a channel: a receiver that sees the end': channelScene(1, (by, a, b, _c, w) => {
    const { channel } = w.attachments.attach(a);
    const { tryReceive } = channel._queue;
    let hasSeenEnd = false;
    // Only the queue's own result tells the end from an empty channel.
    channel._queue.tryReceive = () => {
      const result = tryReceive.call(channel._queue);
      hasSeenEnd ||= result === w.kind.code.END;
      return result;
    };
    return {
      operations: { receive: by(a, ['receive']) },
      rivals: { 'send, and close': by(b, ['send', 1], ['close']) },
      check: () => ok(!hasSeenEnd || sizeOf(w) === 0, 'a buffer was queued after the end was seen'),
    };
  }),

  'a channel: a sender that comes after the end': channelScene(1, (by, a, b, _c, w) => {
    const closeAndLook = by(b, ['close'], ['isEnded']);
    let hasSeenEnd = false;
    return {
      operations: { send: by(a, ['send', 1]) },
      rivals: { close: () => (hasSeenEnd = closeAndLook()) },
      check: () => ok(!hasSeenEnd || sizeOf(w) === 0, 'a buffer was queued after the end was seen'),
    };
  }),

  'a channel: a close that crosses a destroy': channelScene(1, (by, a, b, _c, w) => {
    by(b, ['send', 1])();
    const receive = by(w.home, ['receive']);
    return {
      operations: { close: by(a, ['close']) },
      rivals: { destroy: by(b, ['destroy']) },
      check() {
        const isDestroyed = w.attachments.calls.some(({ name }) => name === 'destroy') && !b.isDead;
        ok(!isDestroyed || receive() === 'ERR_CHANNEL_CLOSED', 'a destroyed channel seemed empty');
      },
    };
  }),

  'a channel: a destroy that crosses a receive': channelScene(2, (by, a, _b, c) => {
    by(c, ['send', 1])();
    return { operations: { receive: by(a, ['receive']) }, rivals: { destroy: { calls: [['destroy']] } } };
  }),

  'a channel: a send that is refused after all was received': channelScene(2, (by, a, b) => {
    by(a, ['send', 1])();
    by(b, ['receive'])();
    return { operations: { send: by(a, ['send', 2]) }, rivals: { destroy: by(b, ['destroy']) } };
  }),

  'a channel: a writable that fails as another closes': channelScene(2, (by, a, b, _c, w) => {
    by(b, ['send', 1], ['send', 2])();
    const closeAndRead = by(b, ['close'], ['receive']);
    const close = () => (w.attachments.wasSeenWhole = closeAndRead() === 1);
    return { operations: { destroyIfOpen: by(a, ['destroyIfOpen']) }, rivals: { close } };
  }),
};
