import { expect } from '../support/expect.js';
import { inProcess } from '../support/threads.js';

describe('a thread whose event loop never turns, as a piscina worker', () => {
  for (const [kind, allowedMiB] of [
    ['channel', 2],
    ['pool', 8],
  ]) {
    it(`lets go of each ${kind} that it was given`, async () => {
      const { keptMiB } = await inProcess(async ({ Allocator, CachedAllocator, Channel, data }) => {
        const allocator = new CachedAllocator();
        const use = () =>
          data === 'channel'
            ? Channel.attach(new Channel({ allocator }).share()).tryReceive()
            : Allocator.attach(new CachedAllocator({ maxBytes: 4096 }).share()).stats();
        const heapAfter = async (requests) => {
          for (let left = requests; left > 0; left--) {
            await use();
            if (left % 250 === 1) globalThis.gc();
          }
          return process.memoryUsage().heapUsed;
        };
        const before = await heapAfter(500);
        return { keptMiB: ((await heapAfter(2000)) - before) / 2 ** 20 };
      }, kind);
      expect(keptMiB).to.be.below(allowedMiB);
    });
  }
});
