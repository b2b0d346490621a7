import { parentPort, workerData } from 'node:worker_threads';
import { Allocator, type BufferHandle, CachedAllocator, IoBuffer } from 'slabpool';
import { sink } from './harness.js';
import { unsafeRing } from './ring.js';

export type Order =
  | { kind: 'shared pool' | 'own pool'; count: number }
  | { kind: 'handles'; batch: BufferHandle[] }
  | { kind: 'memory'; batch: ArrayBufferLike[] };

const rings = {
  'shared pool': unsafeRing(Allocator.attach(workerData), 1024),
  'own pool': unsafeRing(new CachedAllocator(), 1024),
};

parentPort?.on('message', (order: Order) => {
  if (order.kind === 'handles') {
    for (const handle of order.batch) {
      const buffer = IoBuffer.receive(handle);
      sink.value = buffer.get(0);
      buffer.release();
    }
  } else if (order.kind === 'memory') for (const memory of order.batch) sink.value = new Int8Array(memory)[0];
  else rings[order.kind](order.count);
  parentPort?.postMessage(0);
});
