import { parentPort, workerData } from 'node:worker_threads';
import { Allocator, type BufferHandle, CachedAllocator, IoBuffer } from 'slabpool';
import { MixedLoad, WHOLE_MIX } from '../mixed-load.js';
import { sink } from './harness.js';
import { unsafeRing } from './ring.js';

export type Order =
  | { kind: 'shared pool' | 'own pool' | 'shared mix' | 'own mix'; count: number }
  | { kind: 'handles'; batch: BufferHandle[] }
  | { kind: 'memory'; batch: ArrayBufferLike[] };

/** The two threads keep 256 MiB live between them. */
function mixIn(allocator: Allocator): (count: number) => void {
  const load = new MixedLoad(allocator, 128 * 2 ** 20);
  return (count) => load.run(count, WHOLE_MIX);
}

const loads = {
  'shared pool': unsafeRing(Allocator.attach(workerData), 1024),
  'own pool': unsafeRing(new CachedAllocator(), 1024),
  'shared mix': mixIn(Allocator.attach(workerData)),
  'own mix': mixIn(new CachedAllocator()),
};

parentPort?.on('message', (order: Order) => {
  if (order.kind === 'handles') {
    for (const handle of order.batch) {
      const buffer = IoBuffer.receive(handle);
      sink.value = buffer.get(0);
      buffer.release();
    }
  } else if (order.kind === 'memory') for (const memory of order.batch) sink.value = new Int8Array(memory)[0];
  else loads[order.kind](order.count);
  parentPort?.postMessage(0);
});
