import { expect } from '../support/expect.js';
import { inProcess } from '../support/threads.js';

/** Calls `method` at each depth from a full stack upward: first with nothing compiled yet, then again. */
const overflowing = async ({ Channel, CachedAllocator, data: method, sleep }) => {
  const allocator = new CachedAllocator();
  const isReceive = /receive|next/i.test(method);
  const COUNT = 3000;
  const numbered = (number) => allocator.allocate(4).putInt(number).flip();
  const channel = new Channel({ allocator, capacity: /waiting/.test(method) ? 1 : COUNT });
  const buffers = Array.from({ length: COUNT }, (_, number) => numbered(number));
  const iterator = channel[Symbol.asyncIterator]();
  const transfer = { transfer: true };
  if (isReceive) for (const buffer of buffers) channel.trySend(buffer, transfer);
  let earlier = 'sent';
  if (/waiting/.test(method)) channel.trySend(numbered(-2), transfer);
  const received = [];
  if (method === 'trySend behind a waiting send') {
    channel.send(numbered(-1), transfer).catch((error) => {
      earlier = error.name;
    });
    received.push(channel.tryReceive());
  }
  const call =
    {
      next: () => iterator.next(),
      'waiting send': (buffer) => channel.send(buffer, transfer),
      'trySend behind a waiting send': (buffer) => channel.trySend(buffer, transfer),
    }[method] ?? (isReceive ? () => channel[method]() : (buffer) => channel[method](buffer, transfer));

  const results = new Array(COUNT);
  let [calls, overflows] = [0, 0];
  const descend = (last) => {
    try {
      descend(last);
    } catch {}
    if (calls === last) return;
    const at = calls++;
    try {
      results[at] = call(buffers[at]);
    } catch {
      overflows++;
    }
  };
  descend(COUNT / 2);
  descend(COUNT);

  const settled = Promise.allSettled(results);
  const drained =
    isReceive ||
    (async () => {
      for await (const buffer of channel) received.push(buffer);
    })();
  const outcomes = await settled;
  await sleep(1);
  channel.close();
  await drained;
  const accepted = [];
  for (const [number, { status, value }] of outcomes.entries()) {
    if (status === 'rejected') overflows++;
    else if (isReceive && value) received.push(value.value ?? value);
    else if (results[number]) accepted.push(number);
  }
  const numbers = received.map((buffer) => buffer.getInt());
  for (const buffer of [...received, ...buffers]) buffer.free();
  channel.destroy();
  await sleep(1);
  const arrived = new Set(numbers);
  const fresh = Array.from({ length: 2 * COUNT }, (_, number) => numbered(number));
  return {
    overflowed: overflows > 0,
    succeeded: numbers.length > 0,
    earlier,
    inOrder: numbers.every((number, at) => at === 0 || number > numbers[at - 1]),
    missing: accepted.filter((number) => !arrived.has(number)).length,
    sharedChunks: fresh.filter((buffer, number) => buffer.getInt() !== number).length,
    leaked: allocator.stats().liveBuffers - fresh.length,
  };
};

describe("a stack overflow in a channel's calls", () => {
  const SENDS = ['trySend', 'send', 'waiting send', 'trySend behind a waiting send'];
  for (const method of [...SENDS, 'receiveSync', 'receive', 'next']) {
    it(`leaves each buffer one owner, and leaks none, in ${method}`, async () => {
      const { stderr: _, ...outcome } = await inProcess(overflowing, method);
      expect(outcome).to.deep.equal({
        overflowed: true,
        succeeded: true,
        earlier: 'sent',
        inOrder: true,
        missing: 0,
        sharedChunks: 0,
        leaked: 0,
      });
    });
  }

  it("loses no chunk while it finishes a dead thread's destroy", async () => {
    const { overflows, liveBuffers } = await inProcess(async ({ Channel, CachedAllocator, sleep }) => {
      const DESTROYED = 2;
      const allocator = new CachedAllocator({ leakDetection: 'off' });
      const channels = Array.from({ length: 600 }, () => new Channel({ allocator, capacity: 1 }));
      for (const channel of channels) {
        channel.trySend(allocator.allocate(8), { transfer: true });
        channel._queue.layout.status[0] = DESTROYED;
      }
      let [calls, overflows] = [0, 0];
      const descend = () => {
        try {
          descend();
        } catch {}
        try {
          void channels[calls++]?.isClosed;
        } catch {
          overflows++;
        }
      };
      descend();
      await sleep(1);
      for (const channel of channels) channel.destroy();
      return { overflows, liveBuffers: allocator.stats().liveBuffers };
    });
    expect([overflows > 0, liveBuffers]).to.deep.equal([true, 0]);
  });

  it('leaves nobody asleep on a channel that it closed or destroyed', async () => {
    const { stuck, ended } = await inProcess(async ({ Channel, CachedAllocator, sleep }) => {
      const allocator = new CachedAllocator();
      const waiting = new Set();
      const channels = [];
      for (const method of ['close', 'destroy']) {
        // A pool's channels share wake signals, so each call must be judged before the next is made.
        // The first has stack to spare, and compiles all that the others run.
        for (const spare of [4000, ...Array(16).keys()]) {
          const channel = new Channel({ allocator, capacity: 1 });
          const stopping = new AbortController();
          waiting.add(channel);
          const wait = channel
            .receive({ signal: stopping.signal })
            .catch(() => {})
            .then(() => waiting.delete(channel));
          await new Promise(setImmediate);
          let left = spare;
          const descend = () => {
            try {
              descend();
            } catch {}
            if (left-- === 0) channel[method]();
          };
          descend();
          await sleep(1);
          await new Promise(setImmediate);
          await new Promise(setImmediate);
          channels.push({ isClosed: channel.isClosed, isWaiting: waiting.has(channel) });
          stopping.abort();
          await wait;
        }
      }
      const closed = channels.filter(({ isClosed }) => isClosed);
      return { ended: closed.length, stuck: closed.filter(({ isWaiting }) => isWaiting).length };
    });
    expect([stuck, ended > 0]).to.deep.equal([0, true]);
  });
});
