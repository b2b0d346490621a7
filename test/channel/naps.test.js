import { expect } from '../support/expect.js';
import { inProcess, spawn } from '../support/threads.js';
import { open } from './support.js';

const DEEP = 256;

describe('the sender of a deep channel that is full', () => {
  it('is woken once, when half has been received, and keeps its process alive meanwhile', async () => {
    const { wokenAt } = await inProcess(async ({ Channel, CachedAllocator, data: capacity }) => {
      const channel = new Channel({ allocator: new CachedAllocator(), capacity });
      const send = () => channel.send(channel.allocator.allocate(1), { transfer: true });
      for (let sent = 0; sent < capacity; sent++) await send();
      const wokenAt = [];
      const { notify } = Atomics;
      Atomics.notify = (...args) => wokenAt.push(channel.size) && notify(...args);
      while (channel.size > 0) channel.tryReceive().release();
      return { wokenAt };
    }, DEEP);
    expect(wokenAt).to.deep.equal([DEEP / 2]);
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
