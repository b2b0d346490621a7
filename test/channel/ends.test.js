import { getEventListeners, once } from 'node:events';
import { setImmediate as turn } from 'node:timers/promises';
import { expect, rejection, throwsCode } from '../support/expect.js';
import { spawn } from '../support/threads.js';
import { CLOSED, drain, fill, numbered, numberIn, open, TRANSFER, upTo } from './support.js';

async function isPending(promise) {
  const later = turn().then(() => turn(true));
  return Promise.race([promise.then(() => false), later]);
}

describe('waitToReceive and isEnded', () => {
  it('take nothing, and tell a queued buffer from the end', async () => {
    const channel = open();
    const waiting = channel.waitToReceive();
    expect([await isPending(waiting), channel.isEnded]).to.deep.equal([true, false]);
    fill(channel, 1).close();
    expect([await waiting, await channel.waitToReceive(), channel.isEnded]).to.deep.equal([
      true,
      true,
      false,
    ]);
    expect(drain(channel)).to.deep.equal([1]);
    expect([await channel.waitToReceive(), channel.isEnded]).to.deep.equal([false, true]);
  });

  it('are woken by another thread, beside a waiting receive', async () => {
    const channel = open();
    const worker = spawn(async ({ Channel, data, next }) => {
      const channel = Channel.attach(data);
      for (const number of [1, 2])
        channel.trySend(channel.allocator.allocate(4).putInt(number).flip(), { transfer: true });
      await next();
      channel.close();
    }, channel.share());
    const [isQueued, first] = await Promise.all([channel.waitToReceive(), channel.receive()]);
    expect([isQueued, numberIn(first), numberIn(await channel.receive())]).to.deep.equal([true, 1, 2]);
    const ending = channel.waitToReceive();
    worker.postMessage('close');
    expect(await ending).to.equal(false);
  });

  it('do not let a destroyed channel pass for a whole one', async () => {
    const channel = open();
    const waiting = channel.waitToReceive();
    channel.destroy();
    await rejection(waiting, CLOSED);
    expect(channel.isEnded).to.equal(true);
  });

  it('let the event loop turn', async () => {
    const channel = fill(open(), 1);
    let hasTurned = false;
    setImmediate(() => (hasTurned = true));
    while (!hasTurned) await channel.waitToReceive();
  });
});

describe('flush', () => {
  it('covers what was sent or waiting at the call, and nothing later', async () => {
    const channel = open({ capacity: 1 });
    await channel.flush();
    const first = fill(channel, 1).flush();
    void channel.send(numbered(channel, 2), TRANSFER);
    const second = channel.flush();
    const last = channel.send(numbered(channel, 3), TRANSFER);
    expect(await isPending(first)).to.equal(true);
    numberIn(await channel.receive());
    await first;
    expect(await isPending(second)).to.equal(true);
    numberIn(await channel.receive());
    await Promise.all([second, last]);
    expect(channel.size).to.equal(1);
  });

  it('outlasts a close, and fails only if something was dropped', async () => {
    const whole = fill(open(), 1, 2);
    const flushing = whole.flush();
    whole.close();
    expect(await isPending(flushing)).to.equal(true);
    drain(whole);
    whole.destroy();
    await Promise.all([flushing, whole.flush()]);

    const cut = open();
    const [before, after] = [fill(cut, 1).flush(), fill(cut, 2).flush()];
    numberIn(cut.tryReceive());
    cut.destroy();
    await Promise.all([before, rejection(after, CLOSED), rejection(cut.flush(), CLOSED)]);

    const full = fill(open({ capacity: 1 }), 1);
    const refused = [full.send(numbered(full, 2), TRANSFER), full.flush()];
    full.close();
    await Promise.all(refused.map((promise) => rejection(promise, CLOSED)));
  });

  it('does not wait for a send that was aborted', async () => {
    const [channel, stopping] = [fill(open({ capacity: 1 }), 1), new AbortController()];
    const sending = channel.send(numbered(channel, 2), { transfer: true, signal: stopping.signal });
    const flushing = channel.flush();
    stopping.abort();
    await rejection(sending, 'ABORT_ERR');
    expect(drain(channel)).to.deep.equal([1]);
    await flushing;
  });

  it('does not wait for what other threads sent, dead or alive', async () => {
    const channel = fill(open(), 1);
    const sender = spawn(({ Channel, data, post, block }) => {
      const channel = Channel.attach(data);
      channel.trySend(channel.allocator.allocate(4), { transfer: true });
      post('sent');
      block();
    }, channel.share());
    await sender.next();
    await sender.terminate();
    const heir = spawn(
      async ({ Channel, data, post }) => post(await Channel.attach(data).flush()),
      channel.share(),
    );
    await heir.next();
    expect(channel.size).to.equal(2);
  });

  it('agrees with the receiver, whenever a destroy comes', async () => {
    const { allocator } = open();
    const receiver = spawn(({ Channel, listen, post }) => {
      listen((handle) => {
        const channel = Channel.attach(handle);
        let count = 0;
        try {
          for (; ; count++) channel.receiveSync().release();
        } catch {
          post(count);
        }
      });
    });
    for (let round = 0; round < 100; round++) {
      const channel = open({ allocator, capacity: 8 });
      const flushes = Promise.allSettled(upTo(8).map((number) => fill(channel, number).flush()));
      receiver.postMessage(channel.share());
      while (channel.size > round % 8);
      channel.destroy();
      const flushed = (await flushes).filter(({ status }) => status === 'fulfilled');
      expect(flushed).to.have.length(await receiver.next());
    }
  });

  it('goes on when a receiver is killed, until another has taken the rest', async () => {
    const channel = fill(open(), 1, 2);
    const flushing = channel.flush();
    const receiver = spawn(({ Channel, data, post, block }) => {
      globalThis.kept = Channel.attach(data).tryReceive();
      post('received');
      block();
    }, channel.share());
    await receiver.next();
    await receiver.terminate();
    expect([await isPending(flushing), drain(channel)]).to.deep.equal([true, [2]]);
    await flushing;
  });
});

describe('the waits at the ends of a channel', () => {
  it('share one listener on a signal, and refuse a bad one', async () => {
    const [empty, full, stopping] = [open(), fill(open({ capacity: 1 }), 1), new AbortController()];
    const waitsFor = (signal) => [empty.waitToReceive({ signal }), full.flush({ signal })];
    const { signal } = stopping;
    const waits = upTo(20).flatMap(() => [
      ...waitsFor(signal),
      full.send(numbered(full, 2), { transfer: true, signal }),
    ]);
    expect(getEventListeners(signal, 'abort')).to.have.length(1);
    stopping.abort();
    await Promise.all([...waits, ...waitsFor(signal)].map((wait) => rejection(wait, 'ABORT_ERR')));
    await Promise.all(waitsFor(1).map((wait) => rejection(wait, 'ERR_OUT_OF_RANGE')));
  });
});

describe('a flush of what a writable still holds', () => {
  const written = (channel) => {
    const stream = channel.asWritable({ keepOpen: true }).on('error', () => {});
    for (const number of upTo(20)) stream.write(Buffer.of(0, 0, 0, number));
    return stream;
  };

  it('waits until it has been received', async () => {
    const channel = open({ capacity: 2 });
    const received = [];
    written(channel);
    const flushed = channel.flush().then(() => received.length);
    for (const _ of upTo(20)) {
      await channel.waitToReceive();
      received.push(numberIn(channel.tryReceive()));
    }
    expect([await flushed, received]).to.deep.equal([20, upTo(20)]);
  });

  it('fails if the stream or the channel drops it, and can be aborted', async () => {
    for (const victim of [0, 1]) {
      const channel = open({ capacity: 2 });
      const ends = [written(channel), channel];
      await rejection(channel.flush({ signal: AbortSignal.timeout(1) }), 'ABORT_ERR');
      const flushed = channel.flush();
      ends[victim].destroy();
      await rejection(flushed, CLOSED);
    }
  });
});

describe('a writable with keepOpen', () => {
  it('leaves the channel to the other senders at its end, and when it fails', async () => {
    const channel = open({ capacity: 1 });
    await once(channel.asWritable({ keepOpen: true }).end(Buffer.of(0, 0, 0, 1)), 'close');
    const failing = channel.asWritable({ keepOpen: true });
    failing.write('waits for room');
    await once(failing.destroy(new Error('failed')), 'error');
    expect([channel.isClosed, drain(channel), drain(fill(channel, 2))]).to.deep.equal([false, [1], [2]]);
    throwsCode('ERR_OUT_OF_RANGE', () => channel.asWritable({ keepOpen: 1 }));
  });

  it('fails if another send that was waiting is dropped', async () => {
    const channel = open({ capacity: 1 });
    channel.asWritable().write('sent at once');
    const refused = [channel.send(numbered(channel, 1), TRANSFER), channel.flush()];
    channel.close();
    drain(channel);
    await Promise.all(refused.map((promise) => rejection(promise, CLOSED)));
  });

  it('neither waits nor fails for what was sent or written after it', async () => {
    for (const capacity of [1, 2, 64]) {
      const channel = open({ capacity });
      const stream = channel.asWritable({ keepOpen: true }).on('error', () => {});
      stream.write(Buffer.alloc(4));
      const flushed = channel.flush();
      stream.write(Buffer.alloc(4));
      const later = upTo(3).map((number) =>
        channel.send(numbered(channel, number), TRANSFER).catch(() => {}),
      );
      await turn();
      numberIn(channel.tryReceive());
      channel.destroy();
      await Promise.all([flushed, ...later]);
    }
  });
});
