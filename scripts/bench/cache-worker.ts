import { type MessagePort, parentPort, threadId, workerData } from 'node:worker_threads';
import { type CacheHandle, SharedCache } from 'slabpool';
import { gets, KEYS, keysOf, scriptOf } from './cache-keys.js';
import { type Contestant, sink } from './harness.js';

export type Setup = { cache: CacheHandle; port?: MessagePort; hammers?: string };
export type Order = [kind: 'even' | 'zipf' | 'ask', count: number];

const { cache: handle, port, hammers } = workerData as Setup;
const cache = SharedCache.attach(handle);

if (hammers !== undefined) {
  parentPort?.postMessage('reading');
  gets(cache, () => hammers)(Number.POSITIVE_INFINITY);
}

const keys = keysOf(KEYS);
const even = scriptOf(keys);
let onAnswer = (): void => {};
port?.on('message', (value: Uint8Array) => {
  sink.value = value[0];
  onAnswer();
});
const contestants: Record<Order[0], Contestant> = {
  even: gets(cache, even),
  zipf: gets(cache, scriptOf(keys, 0.9, threadId)),
  async ask(count) {
    for (let left = count; left > 0; left--) {
      await new Promise<void>((resolve) => {
        onAnswer = resolve;
        port?.postMessage(even());
      });
    }
  },
};

parentPort?.on('message', async ([kind, count]: Order) => {
  await contestants[kind](count);
  parentPort?.postMessage(0);
});
