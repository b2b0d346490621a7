/** Reads keys, some far more often than others, and sets those that it misses, until it is killed. */
import { parentPort, threadId, workerData } from 'node:worker_threads';
import { type CacheHandle, SharedCache } from 'slabpool';
import { logUniform, seeded } from '../random.js';

const PINS = 2000;
const MAX_PINNED_BYTES = 16_384;

const { cache: handle, sizes } = workerData as { cache: CacheHandle; sizes: Int32Array };
const cache = SharedCache.attach(handle);
const random = seeded(threadId);
const bytes = Buffer.alloc(
  2 ** 22,
  Uint8Array.from({ length: 256 }, (_, index) => index),
);

parentPort?.postMessage('ready');
for (;;) {
  const number = logUniform(random, 1, 2 ** 30);
  const first = number % 256;
  const value = cache.get(`key ${number}`);
  if (value !== undefined) {
    const last = value.limit - 1;
    if (value.getUnsigned(0) !== first || value.getUnsigned(last) !== bytes[first + last])
      throw new Error(`key ${number} has the wrong bytes`);
    value.release();
    continue;
  }
  const fresh = bytes.subarray(first, first + logUniform(random, sizes[0], sizes[1]));
  cache.set(`key ${number}`, fresh, { ttlMs: random() < 0.3 ? 10_000 * random() : undefined });
  if (random() < 0.001)
    cache.set(`pin ${Math.floor(random() * PINS)}`, fresh.subarray(0, MAX_PINNED_BYTES), { pin: true });
}
