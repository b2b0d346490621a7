import { expect } from '../support/expect.js';
import { inProcess, spawn } from '../support/threads.js';
import { open } from './support.js';

const DEEP = 256;

describe('the sender of a deep channel that is full', () => {
  it('is woken once, when half has been received', async () => {
    const { wokenAt } = await inProcess(async ({ Channel, CachedAllocator, data: capacity }) => {
      const channel = new Channel({ allocator: new CachedAllocator(), capacity });
      const send = () => channel.send(channel.allocator.allocate(1), { transfer: true });
      for (let sent = 0; sent < capacity; sent++) await send();
      channel.sendSync(channel.allocator.allocate(1), { timeout: 1 });
      const wokenAt = [];
      const { notify } = Atomics;
      Atomics.notify = (...args) => wokenAt.push(channel.size) && notify(...args);
      while (channel.size > 0) channel.tryReceive().release();
      return { wokenAt };
    }, DEEP);
    expect(wokenAt).to.deep.equal([DEEP / 2]);
  });

  it('naps seldom when naps free nothing, and never in a send that has gone', async () => {
    const { naps } = await inProcess(async ({ Channel, CachedAllocator, data: capacity }) => {
      const channel = new Channel({ allocator: new CachedAllocator(), capacity });
      const buffer = channel.allocator.allocate(1);
      const naps = [0, 0];
      const { wait, waitAsync } = Atomics;
      Atomics.waitAsync = (...args) => ++naps[0] && waitAsync(...args);
      for (let sent = 0; sent < capacity; sent++) await channel.send(buffer);
      Atomics.wait = (words, index, seen, timeout) => {
        if (timeout === 4) naps[1]++;
        else channel.tryReceive().release();
        return wait(words, index, seen, 0);
      };
      for (let sent = 0; sent < 100; sent++) channel.sendSync(buffer);
      return { naps };
    }, DEEP);
    expect(naps).to.deep.equal([0, 4]);
  });

  for (const method of ['send', 'sendSync']) {
    it(`goes on with ${method} after a single receive`, async () => {
      const channel = open({ capacity: DEEP });
      const sendOneTooMany = async ({ Channel, data: { handle, method, capacity }, post }) => {
        const channel = Channel.attach(handle);
        for (let sent = 0; sent <= capacity; sent++) {
          if (sent === capacity) post('full');
          await channel[method](channel.allocator.allocate(1), { transfer: true });
        }
        post('sent');
      };
      const worker = spawn(sendOneTooMany, { handle: channel.share(), method, capacity: DEEP });
      await worker.next();
      channel.tryReceive().release();
      expect([await worker.next(), channel.size]).to.deep.equal(['sent', DEEP]);
    });
  }
});
