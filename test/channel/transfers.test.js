import { threadId } from 'node:worker_threads';
import { CachedAllocator, IoBuffer } from 'slabpool';
import { cached, own } from '../support/allocators.js';
import { expect } from '../support/expect.js';
import { spawn } from '../support/threads.js';
import { drain, fill, open, TRANSFER, upTo } from './support.js';

/** A tracked buffer always travels by a record, so these pools track none. */
const untracked = (capacity) => open({ allocator: cached({ leakDetection: 'off' }), capacity });
const hasRecords = (channel) => channel._queue.store.ledger.hasRecords;

const sendOne = ({ Channel, data }) => {
  const channel = Channel.attach(data);
  channel.trySend(channel.allocator.allocate(64), { transfer: true });
};

describe('a buffer that its only holder transfers through a channel', () => {
  it('needs no record, unless the ring is deeper than 65,536', () => {
    for (const capacity of [1, 2 ** 16, 2 ** 16 + 1]) {
      const channel = untracked(capacity);
      for (const number of upTo(3)) {
        fill(channel, number);
        expect(drain(channel)).to.deep.equal([number]);
      }
      expect(hasRecords(channel)).to.equal(capacity > 2 ** 16);
    }
  });

  it("goes by a record once its chunk's serial numbers are used up", () => {
    const channel = untracked();
    channel._queue.store.ledger.sections.chunkTickets[0] = 2 ** 28 - 2;
    for (const number of upTo(3)) {
      fill(channel, number);
      expect([drain(channel), hasRecords(channel)]).to.deep.equal([[number], number > 0]);
    }
  });

  it('keeps its bounds, order and rights, even as a slice', () => {
    const channel = untracked();
    const whole = channel.allocator.from('0123456789');
    whole.order = 'LE';
    const slice = whole.getSlice(2, 6);
    const sent = slice.asReadOnlyBuffer().skip(1);
    sent.limit = 5;
    for (const other of [whole, slice]) other.release();
    channel.trySend(sent, TRANSFER);
    const received = own(channel.tryReceive());
    expect(received).to.include({ position: 1, capacity: 6, order: 'LE', isReadOnly: true, isDerived: true });
    expect([received.getText(), sent.isReleased, hasRecords(channel)]).to.deep.equal(['3456', true, false]);
  });

  it('is in flight from its sender, even a dead one, until it is received', async () => {
    const channel = untracked();
    const { allocator } = channel;
    const worker = spawn(sendOne, channel.share());
    const sender = worker.threadId;
    await worker.exited;
    expect(allocator.revokeAbandoned()).to.equal(0);
    expect(allocator.stats()).to.include({ liveBuffers: 1, handlesInFlight: 1, reclaimed: 0 });
    expect(allocator.leaks()).to.deep.equal([{ count: 1, bytes: 64, threadId: sender, state: 'in-flight' }]);
    own(channel.tryReceive());
    expect(allocator.stats()).to.include({ liveBuffers: 1, handlesInFlight: 0 });
    expect(allocator.leaks()).to.deep.equal([{ count: 1, bytes: 64, threadId, state: 'held' }]);
  });

  it('keeps its origin when it is sent on, and does not leave it to the next owner of its memory', async () => {
    const channel = untracked();
    const worker = spawn(sendOne, channel.share());
    const sender = worker.threadId;
    await worker.exited;
    const next = open({ allocator: channel.allocator });
    next.trySend(channel.tryReceive(), TRANSFER);
    const forwarded = next.tryReceive();
    const shared = IoBuffer.receive(forwarded.share());
    expect([forwarded.origin.threadId, shared.origin.threadId]).to.deep.equal([sender, sender]);
    for (const buffer of [forwarded, shared]) buffer.release();
    expect(own(channel.allocator.allocate(64)).origin.threadId).to.equal(threadId);
  });

  it('keeps its memory if it is frozen, and cannot be given up', async () => {
    // It can never be released, so its pool is not one that is checked for leaks.
    const channel = open({ allocator: new CachedAllocator({ leakDetection: 'off' }) });
    const frozen = Object.freeze(channel.allocator.allocate(64));
    expect(() => channel.trySend(frozen, TRANSFER)).to.throw(TypeError);
    await new Promise(setImmediate);
    expect([channel.size, channel.allocator.stats().liveBuffers, frozen.get(0)]).to.deep.equal([0, 1, 0]);
  });
});
