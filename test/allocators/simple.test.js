import { IoBuffer } from 'slabpool';
import { MIB, own, simple } from '../support/allocators.js';
import { expect } from '../support/expect.js';
import { inProcess } from '../support/threads.js';

describe('the simple allocator', () => {
  for (const where of ['on one thread', 'by a worker']) {
    it(`lets the collector keep up with 4,000 buffers of 1 MiB, released ${where}`, async () => {
      const { peak } = await inProcess(async ({ SimpleAllocator, spawn, once, data }) => {
        const allocator = new SimpleAllocator();
        const worker =
          data &&
          spawn(({ IoBuffer, listen, post }) => listen((handle) => post(IoBuffer.receive(handle).release())));
        let peak = 0;
        for (let round = 0; round < 4000; round++) {
          const buffer = allocator.allocate(2 ** 20).sweep(1);
          if (worker) await (worker.postMessage(buffer.transfer()) ?? once(worker, 'message'));
          else buffer.release();
          peak = Math.max(peak, process.memoryUsage.rss());
        }
        if (worker) await worker.terminate();
        return { peak };
      }, where === 'by a worker');
      expect(peak).to.be.below(400 * MIB);
    });
  }

  it('quietly takes back the entries of forgotten buffers', async () => {
    const result = await inProcess(async ({ SimpleAllocator, IoBuffer, collect }) => {
      const allocator = new SimpleAllocator({ leakDetection: 'all' });
      const kept = allocator.allocate(5);
      (() => {
        for (let round = 0; round < 1000; round++) {
          allocator.allocate(8).release();
          IoBuffer.receive(allocator.allocate(8).share());
        }
      })();
      await collect();
      return { ...allocator.stats(), kept: kept.capacity };
    });
    expect(result).to.include({ liveBuffers: 1, liveBytes: 5, stderr: '' });
  });

  it('never reuses memory that a view or a handle has seen, and zeroes any other', () => {
    const allocator = simple();
    const SIZE = 2 ** 16;
    const ways = [
      (it) => it.bytes(),
      (it) => own(it.slice()).asTypedArray(Uint8Array),
      (it) => own(IoBuffer.receive(it.share())).bytes(),
    ];
    for (const see of ways) {
      const buffer = allocator.allocate(SIZE).sweep(1);
      const view = see(buffer);
      buffer.release();
      allocator.allocate(SIZE).sweep(2).release();
      expect([view[0], own(allocator.allocateUnsafe(SIZE)).equals(Buffer.alloc(SIZE))]).to.deep.equal([
        1,
        true,
      ]);
    }
  });

  it('goes on past its limit of bookkeeping, and says so', () => {
    const allocator = simple();
    Object.assign(own(allocator.allocate(1))._lease.recycler, { recordLimit: 4, untilRecount: 0 });
    const buffers = Array.from({ length: 10 }, (_, index) => own(allocator.allocate(1)).put(0, index));
    expect(allocator.stats()).to.include({ liveBuffers: 4, unrecorded: 7 });
    expect(own(IoBuffer.receive(buffers[9].transfer())).get()).to.equal(9);
  });
});
