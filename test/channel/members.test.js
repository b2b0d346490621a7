import { getEventListeners } from 'node:events';
import { setImmediate as turn } from 'node:timers/promises';
import { inspect } from 'node:util';
import fc from 'fast-check';
import { Channel, IoBuffer } from 'slabpool';
import { bufferOf, cached, custom, MIB, own, simple } from '../support/allocators.js';
import { BAD_SIZES, expect, rejection, throwsCode, warningsOf } from '../support/expect.js';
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

describeOverPools('a channel on one thread', () => {
  it('holds 1,024 buffers by default, or its capacity, and then refuses with nothing changed', () => {
    for (const capacity of [undefined, 1, 3, 100]) {
      const channel = open({ capacity });
      const numbers = upTo(capacity ?? 1024);
      fill(channel, ...numbers);
      const extra = numbered(channel, -1);
      expect(channel.trySend(extra, TRANSFER)).to.equal(false);
      expect(channel.sendSync(extra, { transfer: true, timeout: 0 })).to.equal(false);
      expect([channel.size, numberIn(extra)]).to.deep.equal([numbers.length, -1]);
      expect(drain(channel)).to.deep.equal(numbers);
      expect(channel.size).to.equal(0);
    }
  });

  it('knows its allocator and name, and is one object however often it is attached', () => {
    const allocator = cached();
    IoBuffer.setAllocator(allocator);
    expect(new Channel().allocator).to.equal(allocator);
    const channel = fill(open({ allocator, name: 'jobs é' }), 1);
    const handle = structuredClone(channel.share());
    for (const _ of upTo(2)) expect(Channel.attach(handle)).to.equal(channel);
    expect(inspect(channel)).to.equal('Channel "jobs é" { 1 queued }');
    expect(() => structuredClone(channel)).to.throw(/share\(\)/);
  });

  it('reserves 40 MiB by default, and 3 GiB at most', () => {
    const reserved = (capacity) => open({ capacity }).share().slabpoolChannel[1][0][0].byteLength / MIB;
    expect([undefined, 2 ** 18].map(reserved).map(Math.floor)).to.deep.equal([40, 3072]);
  });

  const WAYS = {
    trySend: (channel, buffer, options) => channel.trySend(buffer, options),
    sendSync: (channel, buffer, options) => channel.sendSync(buffer, options),
    send: (channel, buffer, options) => channel.send(buffer, options),
    'a send that waits': (channel, buffer, options) => {
      const sent = fill(channel, 0).send(buffer, options);
      drain(channel);
      return sent;
    },
  };
  for (const [way, send] of Object.entries(WAYS)) {
    it(`notes position, limit, order and read-only before ${way} returns`, async () => {
      const channel = open({ capacity: 1 });
      const original = own(bufferOf(channel.allocator, 'abcdefgh'));
      const stateOf = (it) => [it.position, it.limit, it.capacity, it.order, it.isReadOnly, it.isDerived];
      for (const buffer of [original.asReadOnlyBuffer(), original]) {
        Object.assign(buffer, { position: 2, limit: 5, order: 'LE' });
        const before = stateOf(buffer);
        const sent = send(channel, buffer);
        buffer.clear().release();
        await sent;
        const received = own(channel.tryReceive());
        expect([stateOf(received), received.getText()]).to.deep.equal([before, 'cde']);
      }
    });

    it(`gives exactly one reference away when ${way} transfers`, async () => {
      const channel = open({ capacity: 1 });
      const buffer = numbered(channel, 7).acquire();
      for (const isLast of [false, true]) {
        const sent = send(channel, buffer, TRANSFER);
        expect(buffer.isReleased).to.equal(isLast);
        await sent;
        expect(drain(channel)).to.deep.equal([7]);
      }
    });
  }

  it('fans one buffer out to several channels without a copy', () => {
    const allocator = cached();
    const channels = [open({ allocator }), open({ allocator })];
    const buffer = numbered(channels[0], 1);
    for (const channel of channels) channel.trySend(buffer);
    buffer.putInt(2).release();
    expect(allocator.stats()).to.include({ liveBuffers: 1, handlesInFlight: 2 });
    expect(channels.map(drain)).to.deep.equal([[2], [2]]);
  });

  it('delivers in the order of the calls, over any mix of sends, receives and aborts', async () => {
    const allocator = cached();
    const steps = fc.constantFrom('trySend', 'sendSync', 'send', 'send', 'abort', 'tryReceive', 'tick');
    const property = async (capacity, script) => {
      const channel = new Channel({ allocator, capacity });
      const [accepted, received, sends, aborts] = [[], [], [], []];
      for (const [number, step] of script.entries()) {
        const buffer = numbered(channel, number);
        if (step === 'send') {
          aborts.push(new AbortController());
          const sent = channel.send(buffer, { signal: aborts.at(-1).signal });
          sends.push(
            sent.then(
              () => accepted.push(number),
              (error) => expect(error.code).to.equal('ABORT_ERR'),
            ),
          );
        } else if (step === 'abort') aborts.pop()?.abort();
        else if (step === 'tick') await undefined;
        else if (step === 'tryReceive') received.push(numberIn(channel.tryReceive()) ?? []);
        else if (channel[step](buffer, { timeout: 0 })) accepted.push(number);
        buffer.release();
        expect(channel.size).to.be.at.most(capacity);
      }
      const closed = Promise.all(sends).finally(() => channel.close());
      for await (const buffer of channel) received.push(numberIn(buffer));
      await closed;
      expect(received.flat()).to.deep.equal(accepted.sort((a, b) => a - b));
    };
    const scripts = fc.array(steps, { maxLength: 40, size: 'max' });
    await fc.assert(fc.asyncProperty(fc.integer({ min: 1, max: 3 }), scripts, property), {
      seed: 1,
      numRuns: 200,
    });
  });

  it('serves waiting receives in order', async () => {
    const channel = open();
    const early = [channel.receive(), channel.receive()];
    fill(channel, 0, 1, 2);
    expect((await Promise.all([...early, channel.receive()])).map(numberIn)).to.deep.equal([0, 1, 2]);
  });

  it('takes nothing for an aborted call, and leaves no listener on a signal', async () => {
    const channel = open({ capacity: 1 });
    const stopping = new AbortController();
    const { signal } = stopping;
    const served = channel.receive({ signal });
    fill(channel, 0);
    expect([numberIn(await served), getEventListeners(signal, 'abort')]).to.deep.equal([0, []]);

    const receiving = channel.receive({ signal });
    await turn();
    const sending = fill(channel, 1).send(numbered(channel, 2), { transfer: true, signal });
    stopping.abort('enough');
    const kept = numbered(channel, 3);
    const late = [channel.receive({ signal }), channel.send(kept, { transfer: true, signal })];
    for (const error of await Promise.all(
      [receiving, sending, ...late].map((call) => rejection(call, 'ABORT_ERR')),
    ))
      expect(error).to.include({ name: 'AbortError', cause: 'enough' });
    expect([drain(channel), numberIn(kept)]).to.deep.equal([[1], 3]);
  });

  it('times out no sooner than asked, with nothing changed', () => {
    const channel = open({ capacity: 1 });
    const buffer = numbered(channel, 2);
    const started = performance.now();
    expect(channel.receiveSync({ timeout: 15 })).to.equal(undefined);
    expect(fill(channel, 1).sendSync(buffer, { transfer: true, timeout: 15 })).to.equal(false);
    expect(performance.now() - started).to.be.at.least(30);
    expect([drain(channel), numberIn(buffer), channel.isClosed]).to.deep.equal([[1], 2, false]);
  });

  it('fails waiting and later sends once it is closed, and delivers what is queued', async () => {
    const channel = fill(open({ capacity: 2, name: 'jobs' }), 1, 2);
    const waiting = channel.send(numbered(channel, 3), TRANSFER);
    channel.close();
    channel.close();
    const kept = numbered(channel, 4);
    expect(throwsCode(CLOSED, () => channel.trySend(kept, TRANSFER)).message).to.include('"jobs"');
    throwsCode(CLOSED, () => channel.sendSync(kept, TRANSFER));
    await Promise.all([waiting, channel.send(kept, TRANSFER)].map((call) => rejection(call, CLOSED)));
    expect([channel.isClosed, numberIn(kept), drain(channel)]).to.deep.equal([true, 4, [1, 2]]);
    expect([channel.receiveSync(), await channel.receive()]).to.deep.equal([undefined, undefined]);
  });

  for (const method of ['destroy', Symbol.dispose]) {
    it(`releases what is queued and fails receivers after ${String(method)}`, async () => {
      const channel = fill(open(), 1, 2);
      channel.close();
      channel[method]();
      channel.close();
      expect([channel.allocator.stats().liveBuffers, channel.size, channel.isClosed]).to.deep.equal([
        0,
        0,
        true,
      ]);
      throwsCode(CLOSED, () => channel.tryReceive());
      throwsCode(CLOSED, () => channel.receiveSync());
      await rejection(channel.receive(), CLOSED);
      await rejection(channel[Symbol.asyncIterator]().next(), CLOSED);
    });
  }

  it('stays open, with the rest queued, after a break', async () => {
    const channel = fill(open(), 1, 2, 3);
    for await (const buffer of channel) if (numberIn(buffer) === 1) break;
    expect([channel.isClosed, drain(channel)]).to.deep.equal([false, [2, 3]]);
  });

  it('ends every pending next() at return(), with nothing taken and no warning', async () => {
    const channel = open();
    const iterator = channel[Symbol.asyncIterator]();
    const warnings = await warningsOf(async () => {
      const pending = upTo(20).map(() => iterator.next());
      await turn();
      fill(channel, 1);
      for (const step of await Promise.all([iterator.return(), ...pending, iterator.next()]))
        expect(step).to.deep.equal({ value: undefined, done: true });
    });
    expect([warnings, channel.isClosed, drain(channel)]).to.deep.equal([[], false, [1]]);
  });
});

describe("a channel's misspelt option", () => {
  it('gets a warning with the right name', async () => {
    const [warning] = await warningsOf(() => new Channel({ allocator: cached(), capcity: 1 }));
    expect(warning.message).to.include('"capacity"');
  });
});

describeOverPools('bad input to a channel', () => {
  it('is refused by the constructor, which names the option', () => {
    const allocator = cached();
    const bad = {
      capacity: [...BAD_SIZES, 0, 2 ** 18 + 1],
      name: [5, 'x'.repeat(1025)],
      allocator: [undefined, null, {}, simple(), custom()],
    };
    for (const [name, values] of Object.entries(bad)) {
      for (const value of values)
        expect(
          throwsCode('ERR_OUT_OF_RANGE', () => new Channel({ allocator, [name]: value })).message,
        ).to.include(name);
    }
    for (const options of [null, 8]) throwsCode('ERR_OUT_OF_RANGE', () => new Channel(options));
  });

  it('is refused by each call, with nothing changed', async () => {
    const channel = fill(open(), 1);
    const buffer = numbered(channel, 2);
    for (const options of [null, true, { transfer: 1 }]) {
      throwsCode('ERR_OUT_OF_RANGE', () => channel.trySend(buffer, options));
      throwsCode('ERR_OUT_OF_RANGE', () => channel.sendSync(buffer, options));
      await rejection(channel.send(buffer, options), 'ERR_OUT_OF_RANGE');
    }
    for (const options of [
      5,
      ...[-1, Number.NaN, '5', null].map((timeout) => ({ transfer: true, timeout })),
    ]) {
      throwsCode('ERR_OUT_OF_RANGE', () => channel.sendSync(buffer, options));
      throwsCode('ERR_OUT_OF_RANGE', () => channel.receiveSync(options));
    }
    for (const signal of [null, {}, new AbortController()]) {
      await rejection(channel.send(buffer, { transfer: true, signal }), 'ERR_OUT_OF_RANGE');
      await rejection(channel.receive({ signal }), 'ERR_OUT_OF_RANGE');
    }
    expect([drain(channel), numberIn(buffer)]).to.deep.equal([[1], 2]);
  });

  it('includes anything but a live buffer of its pool, even when it is full', async () => {
    const channel = open({ capacity: 1 });
    const released = numbered(channel, 0);
    released.release();
    const foreign = [bufferOf(cached(), 'a'), bufferOf(simple(), 'a'), IoBuffer.wrap(Buffer.from('a'))].map(
      own,
    );
    const cases = {
      ERR_RELEASED: [released],
      ERR_OUT_OF_RANGE: [undefined, 'a', Buffer.alloc(1)],
      ERR_NOT_SHAREABLE: foreign,
    };
    for (const _ of ['empty', 'full']) {
      for (const [code, values] of Object.entries(cases)) {
        for (const value of values) {
          throwsCode(code, () => channel.trySend(value, TRANSFER));
          throwsCode(code, () => channel.sendSync(value, TRANSFER));
          await rejection(channel.send(value, TRANSFER), code);
        }
      }
      if (channel.size === 0) fill(channel, 1);
    }
    drain(channel);
    const advice = /Copy it in with (.*)\.$/.exec(
      throwsCode('ERR_NOT_SHAREABLE', () => channel.trySend(foreign[0])).message,
    )[1];
    channel.trySend(new Function('channel', 'buffer', `return ${advice}`)(channel, foreign[0]), TRANSFER);
    expect(own(channel.tryReceive()).getText()).to.equal('a');
  });

  it('includes anything but a channel handle', () => {
    const channel = open();
    const [pool, memory] = channel.share().slabpoolChannel;
    const altered = [
      [cached().share(), memory],
      [undefined, memory],
      [pool, [[new SharedArrayBuffer(8)]]],
      null,
    ];
    const others = [undefined, null, 1, {}, channel, pool, JSON.parse(JSON.stringify(channel.share()))];
    for (const handle of [...others, ...altered.map((slabpoolChannel) => ({ slabpoolChannel }))])
      throwsCode('ERR_STALE_HANDLE', () => Channel.attach(handle));
    throwsCode('ERR_STALE_HANDLE', () => IoBuffer.receive(channel.share()));
  });
});
