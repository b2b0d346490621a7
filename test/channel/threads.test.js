import { setTimeout as sleep } from 'node:timers/promises';
import { Channel } from 'slabpool';
import { run } from 'slabpool/piscina';
import { runAs, startPool } from '../piscina/pool.js';
import { cached } from '../support/allocators.js';
import { expect, rejection, until } from '../support/expect.js';
import { spawn } from '../support/threads.js';
import {
  CLOSED,
  describeOverPools,
  drain,
  fill,
  numbered,
  numberIn,
  open,
  TRANSFER,
  upTo,
} from './support.js';

/** Sends `first`, `first + 1`, … by each method in turn. */
const sendNumbers = async ({ Channel, data: { handle, first, count } }) => {
  const channel = Channel.attach(handle);
  for (let number = first; number < first + count; number++) {
    const buffer = channel.allocator.allocate(4).putInt(number).flip();
    if (number % 3 === 0) await channel.send(buffer, { transfer: true });
    else if (number % 3 === 1 || !channel.trySend(buffer, { transfer: true }))
      channel.sendSync(buffer, { transfer: true });
  }
};

/** Notes each number in shared memory, where a kill cannot lose it: the count, then the numbers. */
const receiveNumbers = async ({ Channel, data: { handle, log } }) => {
  const channel = Channel.attach(handle);
  for (;;) {
    const buffer = log[0] % 2 === 0 ? channel.receiveSync() : await channel.receive();
    if (buffer === undefined) return;
    log[log[0] + 1] = buffer.getInt();
    Atomics.add(log, 0, 1);
    buffer.release();
  }
};

function startReceiver(channel) {
  const log = new Int32Array(new SharedArrayBuffer(2 ** 24));
  const worker = spawn(receiveNumbers, { handle: channel.share(), log });
  return Object.assign(worker, { log, numbers: () => [...log.subarray(1, log[0] + 1)] });
}

const SPAN = 10_000_000;
const startSender = (channel, index, count = SPAN) =>
  spawn(sendNumbers, { handle: channel.share(), first: index * SPAN, count });
const sentBy = (index, numbers) =>
  numbers.filter((number) => Math.floor(number / SPAN) === index).map((number) => number % SPAN);
const isRising = (numbers) => numbers.every((number, at) => at === 0 || number > numbers[at - 1]);

describeOverPools('a channel between threads', () => {
  for (const capacity of [1, 16]) {
    it(`delivers each buffer once, in each sender's order, at capacity ${capacity}`, async () => {
      const channel = open({ capacity });
      const receivers = upTo(2).map(() => startReceiver(channel));
      await Promise.all(upTo(2).map((index) => startSender(channel, index, 1000).exited));
      channel.close();
      await Promise.all(receivers.map((receiver) => receiver.exited));
      for (const index of upTo(2)) {
        const shares = receivers.map((receiver) => sentBy(index, receiver.numbers()));
        expect(shares.map(isRising)).to.deep.equal([true, true]);
        expect(shares.flat().sort((a, b) => a - b)).to.deep.equal(upTo(1000));
      }
    });

    it(`delivers all that killed senders had sent, with no gap, at capacity ${capacity}`, async () => {
      const channel = open({ capacity });
      const receiver = startReceiver(channel);
      for (const index of upTo(3)) {
        const sender = startSender(channel, index);
        await until(() => receiver.log[receiver.log[0]] > index * SPAN + 20);
        await sender.terminate();
      }
      expect(channel.isClosed).to.equal(false);
      channel.close();
      await receiver.exited;
      for (const index of upTo(3)) {
        const numbers = sentBy(index, receiver.numbers());
        expect(numbers.findIndex((number, at) => number !== at)).to.equal(-1);
      }
    });

    it(`loses only the buffer that a killed receiver had in hand, at capacity ${capacity}`, async () => {
      const channel = open({ capacity });
      const sender = startSender(channel, 0);
      let next = 0;
      for (const _ of upTo(3)) {
        const receiver = startReceiver(channel);
        await until(() => receiver.log[0] > 20);
        await receiver.terminate();
        const numbers = receiver.numbers();
        expect(numbers[0]).to.be.oneOf([next, next + 1]);
        expect(numbers.findIndex((number, at) => number !== numbers[0] + at)).to.equal(-1);
        next = numbers.at(-1) + 1;
      }
      await until(() => channel.size === capacity);
      await sender.terminate();
      expect(channel.allocator.stats().liveBuffers).to.equal(capacity);
    });
  }

  it("keeps a dead sender's queued buffers in the reports, and from revokeAbandoned()", async () => {
    const channel = open({ allocator: cached({ leakDetection: 'all' }), capacity: 2 });
    const { allocator } = channel;
    const worker = spawn(({ Channel, data, post, block }) => {
      const channel = Channel.attach(data);
      for (const number of [1, 2, 3])
        channel.send(channel.allocator.allocate(4).putInt(number).flip(), { transfer: true });
      channel.allocator.allocate(4).transfer();
      post('sent');
      block();
    }, channel.share());
    await worker.next();
    await worker.terminate();
    expect(allocator.revokeAbandoned()).to.equal(1);
    expect(allocator.stats()).to.include({ liveBuffers: 2, handlesInFlight: 2, reclaimed: 1 });
    expect(allocator.leaks().reduce((sum, leak) => sum + leak.count, 0)).to.equal(2);
    expect(drain(channel)).to.deep.equal([1, 2]);
  });

  it('recovers what a dead receiver had received, and keeps the rest queued', async () => {
    const channel = fill(open(), 1, 2, 3);
    const worker = spawn(({ Channel, data, post, block }) => {
      globalThis.kept = Channel.attach(data).receiveSync();
      post(globalThis.kept.getInt());
      block();
    }, channel.share());
    expect(await worker.next()).to.equal(1);
    await worker.terminate();
    expect([channel.allocator.stats().liveBuffers, drain(channel)]).to.deep.equal([2, [2, 3]]);
  });

  for (const [ending, received] of [
    ['close', 'undefined'],
    ['destroy', CLOSED],
  ]) {
    it(`wakes all that wait or block when another thread calls ${ending}()`, async () => {
      const allocator = cached();
      const [full, empty] = [open({ allocator, capacity: 1 }), open({ allocator })];
      const wait = async ({ Channel, data: [handle, method], post }) => {
        const channel = Channel.attach(handle);
        const buffer = method.startsWith('send') ? channel.allocator.allocate(4) : undefined;
        if (buffer) channel.trySend(buffer);
        post('waiting');
        try {
          post(`${await channel[method](buffer)}`);
        } catch (error) {
          post(error.code);
        }
        post(channel.isClosed);
      };
      const calls = [
        [full, 'send'],
        [full, 'sendSync'],
        [empty, 'receive'],
        [empty, 'receiveSync'],
      ];
      const workers = calls.map(([channel, method]) => spawn(wait, [channel.share(), method]));
      const replies = () => Promise.all(workers.map((worker) => worker.next()));
      await replies();
      const here = rejection(fill(full, 1).send(numbered(full, 2), TRANSFER), CLOSED);
      // It stays alive, since its recovery would wake the others too.
      spawn(
        ({ Channel, data: [ending, ...handles], block }) => {
          for (const handle of handles) Channel.attach(handle)[ending]();
          block();
        },
        [ending, full.share(), empty.share()],
      );
      expect(await replies()).to.deep.equal([CLOSED, CLOSED, received, received]);
      expect(await replies()).to.deep.equal([true, true, true, true]);
      await here;
      expect(full.size).to.equal(ending === 'close' ? 3 : 0);
    });
  }

  it('sends earlier waiting sends first while sendSync blocks', async () => {
    const channel = open({ capacity: 1 });
    const receiver = startReceiver(channel);
    await sleep(0);
    const sends = upTo(50).map((number) => channel.send(numbered(channel, number), TRANSFER));
    expect(channel.sendSync(numbered(channel, 50), TRANSFER)).to.equal(true);
    channel.close();
    await Promise.all([...sends, receiver.exited]);
    expect(receiver.numbers()).to.deep.equal(upTo(51));
  });

  it('crosses by itself in a payload and in a result of run', async () => {
    const pool = startPool();
    const input = fill(open(), 1, 2);
    input.close();
    expect((await run(pool, new Map([['in', input]]))).get('in')).to.equal(input);
    const { output } = await runAs(
      pool,
      async ({ nested: [input] }) => {
        const output = new input.constructor({ allocator: input.allocator });
        for await (const buffer of input) await output.send(buffer, { transfer: true });
        return { output };
      },
      { nested: [input] },
    );
    await pool.destroy();
    expect(output).to.be.instanceOf(Channel);
    expect([output.allocator === input.allocator, drain(output)]).to.deep.equal([true, [1, 2]]);
  });

  it('lets a new task carry on after an aborted one', async () => {
    const pool = startPool();
    const allocator = cached();
    const [input, output] = [open({ allocator }), open({ allocator })];
    const source = `${async ({ input, output }) => {
      for await (const buffer of input) await output.send(buffer, { transfer: true });
    }}`;
    for (const number of [1, 2]) {
      const stopping = new AbortController();
      const task = run(pool, { source, input, output }, { name: 'evaluate', signal: stopping.signal });
      fill(input, number);
      expect(numberIn(await output.receive())).to.equal(number);
      const [worker] = pool.threads;
      stopping.abort();
      await rejection(task);
      await until(() => worker.threadId < 0);
    }
  });
});
