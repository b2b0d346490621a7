import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { CachedAllocator } from 'slabpool';
import { type Contestant, type Row, race, speedUp } from './harness.js';
import type { Order } from './thread-worker.js';

const IN_FLIGHT = 256;

/** Posts `count` buffers, `batch` to a message, with at most 256 unanswered. */
function handOver(worker: Worker, batch: number, post: () => void): Contestant {
  return (count) =>
    new Promise<void>((resolve) => {
      const messages = Math.ceil(count / batch);
      let posted = Math.min(messages, IN_FLIGHT / batch);
      let answered = 0;
      worker.on('message', function onAnswer() {
        if (posted++ < messages) post();
        if (++answered < messages) return;
        worker.off('message', onAnswer);
        resolve();
      });
      for (let index = 0; index < posted; index++) post();
    });
}

export async function* threads(): AsyncGenerator<Row> {
  const allocator = new CachedAllocator();
  const start = (): Worker =>
    new Worker(new URL('./thread-worker.js', import.meta.url), { workerData: allocator.share() });
  const workers = [start(), start()];
  const both =
    (kind: 'shared pool' | 'own pool' | 'shared mix' | 'own mix'): Contestant =>
    (count) => {
      for (const worker of workers) worker.postMessage({ kind, count } satisfies Order);
      return Promise.all(workers.map((worker) => once(worker, 'message')));
    };
  await both('own pool')(1);
  yield speedUp(
    'two threads, one pool',
    'a pool each',
    await race([both('shared pool'), both('own pool')]),
    0.85,
  );

  const mixes = await race([both('shared mix'), both('own mix')], 100);
  yield speedUp('two threads, one pool, mixed sizes', 'a pool each', mixes);

  const [worker] = workers;
  for (const batch of [1, 32]) {
    const batchOf = <T>(make: () => T): T[] => Array.from({ length: batch }, make);
    const touched = <T extends ArrayBufferLike>(memory: T): T => new Int8Array(memory).fill(1, 0, 1).buffer;
    const [ours, shared, transferred] = await race(
      [
        () =>
          worker.postMessage({
            kind: 'handles',
            batch: batchOf(() => allocator.allocateUnsafe(4096).put(0, 1).transfer()),
          }),
        () =>
          worker.postMessage({ kind: 'memory', batch: batchOf(() => touched(new SharedArrayBuffer(4096))) }),
        () => {
          const memory = batchOf(() => touched(new ArrayBuffer(4096)));
          worker.postMessage({ kind: 'memory', batch: memory }, memory);
        },
      ].map((post) => handOver(worker, batch, post)),
    );
    const work = `4 KiB to another thread, ${batch} a message`;
    yield speedUp(work, 'a fresh SharedArrayBuffer', [ours, shared], 2);
    yield speedUp(work, 'a transferred ArrayBuffer', [ours, transferred], 2);
  }
  await Promise.all(workers.map((it) => it.terminate()));
}
