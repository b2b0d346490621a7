import { getEventListeners, once } from 'node:events';
import { finished } from 'node:stream/promises';
import { setImmediate as turn } from 'node:timers/promises';
import { Channel, readAll } from 'slabpool';
import { Ledger } from '../../build/lib/layout/ledger.js';
import { cached, cleanups, KIB, own, straddling } from '../support/allocators.js';
import { expect, rejection, throwsCode, warningsOf } from '../support/expect.js';
import { CLOSED, drain, fill, numbered, numberIn, open, TRANSFER, upTo } from './support.js';

/** Runs `act` just after the next store that publishes a ticket in a ring. */
function afterPublishing(channel, act) {
  const { store } = Atomics;
  const rings = channel.share().slabpoolChannel[1][0][0];
  cleanups.push(() => (Atomics.store = store));
  Atomics.store = (words, ...rest) => {
    store(words, ...rest);
    if (words.buffer !== rings) return;
    Atomics.store = store;
    act();
  };
}

describe('a send that loses a race with close', () => {
  it('leaves the buffer on its own bytes, in a slab that straddles a GiB', () => {
    const allocator = straddling({ leakDetection: 'off' });
    const [first, second] = [1, 2].map((stamp) => own(allocator.allocate(48 * KIB).sweep(stamp)));
    const { byteOffset } = second.bytes();
    expect([first.bytes().byteOffset < 2 ** 30, byteOffset > 2 ** 30]).to.deep.equal([true, true]);
    const channel = open({ allocator });
    afterPublishing(channel, () => channel.close());
    throwsCode(CLOSED, () => channel.trySend(second, TRANSFER));
    expect([second.bytes().byteOffset, second.get(0), own(second.slice()).get(0)]).to.deep.equal([
      byteOffset,
      2,
      2,
    ]);
  });
});

describe('a closed channel', () => {
  for (const [failure, fail] of Object.entries({
    'a write is refused': (writable) => writable.write('too late'),
    'a writable is destroyed': (writable) => writable.destroy(new Error('its source failed')),
  })) {
    it(`still delivers what it has queued when ${failure}`, async () => {
      const channel = open();
      const [early, late] = [channel.asWritable(), channel.asWritable()];
      await finished(early.end('a whole stream'));
      fail(late);
      await once(late, 'error');
      expect(own(await readAll(channel)).getText()).to.equal('a whole stream');
    });
  }
});

describe('an abort', () => {
  /** Leaves the turn of the event loop overdue, so that the next call gives way. */
  async function workLong(channel) {
    numberIn(await fill(channel, 0).receive());
    for (const start = performance.now(); performance.now() - start < 5; );
  }

  it('of a receive that is giving way to the event loop takes nothing', async () => {
    const [channel, stopping] = [open(), new AbortController()];
    await workLong(channel);
    const receiving = fill(channel, 1).receive(stopping);
    stopping.abort();
    await rejection(receiving, 'ABORT_ERR');
    expect(drain(channel)).to.deep.equal([1]);
  });

  it('of a readAll that is giving way takes nothing', async () => {
    const [channel, stopping] = [open(), new AbortController()];
    await workLong(channel);
    const reading = readAll(fill(channel, 1), { signal: stopping.signal });
    stopping.abort();
    await rejection(reading, 'ABORT_ERR');
    expect(drain(channel)).to.deep.equal([1]);
  });

  it('of a send that has gone leaves it a success', async () => {
    const [channel, stopping] = [open(), new AbortController()];
    await workLong(channel);
    const sending = channel.send(own(numbered(channel, 1)), stopping);
    stopping.abort();
    await sending;
    expect(drain(channel)).to.deep.equal([1]);
  });

  it('sends nothing, even if an earlier listener makes room and sends', async () => {
    const [channel, stopping] = [fill(open({ capacity: 1 }), 1), new AbortController()];
    stopping.signal.addEventListener('abort', () => drain(channel) && fill(channel, 3));
    const sending = channel.send(own(numbered(channel, 2)), stopping);
    stopping.abort();
    await rejection(sending, 'ABORT_ERR');
    expect(drain(channel)).to.deep.equal([3]);
  });

  it('in the middle of the move leaves the call a success', async () => {
    const [channel, stopping] = [fill(open({ capacity: 1 }), 1), new AbortController()];
    const sending = channel.send(own(numbered(channel, 2)), stopping);
    afterPublishing(channel, () => stopping.abort());
    expect(drain(channel)).to.deep.equal([1]);
    await sending;
    expect([stopping.signal.aborted, drain(channel)]).to.deep.equal([true, [2]]);
  });

  it('ends any number of waits, which share one listener and cause no warning', async () => {
    const [channel, stopping] = [open({ allocator: cached({ maxBytes: 64 }) }), new AbortController()];
    own(channel.allocator.allocate(64));
    const warnings = await warningsOf(async () => {
      const waits = upTo(100).flatMap(() => [
        channel.receive(stopping),
        channel.allocator.allocateAsync(1, stopping),
      ]);
      await turn();
      expect(getEventListeners(stopping.signal, 'abort')).to.have.length(1);
      stopping.abort();
      await Promise.all(waits.map((wait) => rejection(wait, 'ABORT_ERR')));
    });
    expect(warnings).to.deep.equal([]);
  });
});

describe("a channel's identity", () => {
  it('is its own after 2³² others', () => {
    const allocator = cached();
    const early = fill(open({ allocator }), 1);
    const handle = early.share();
    new Ledger(allocator.share().slabpool[1][0]).sections.names[0] = 2n ** 32n;
    const late = fill(open({ allocator }), 2);
    expect([late.share(), handle].map((it) => drain(Channel.attach(it)))).to.deep.equal([[2], [1]]);
  });
});
