/** npm run example:wasm: Wasm code on piscina workers inverts images in place, in one shared memory. */
import { randomBytes } from 'node:crypto';
import type { IoBuffer } from 'slabpool';
import { run } from 'slabpool/piscina';
import { startKernel } from './setup.js';

const IMAGES = 16;
const { allocator, workers } = await startKernel(2);

async function invertOne(size: number): Promise<void> {
  const pixels = randomBytes(size);
  using image = allocator.from(pixels);
  using negative = await run<IoBuffer>(workers, image);
  if (!allocator.owns(negative) || !negative.equals(pixels.map((pixel) => 255 - pixel)))
    throw new Error('an image came back wrong');
}

await Promise.all(Array.from({ length: IMAGES }, (_, index) => invertOne(2 ** 20 - index)));
await workers.close();
const { allocations, liveBuffers } = allocator.stats();
console.log(
  `${IMAGES} images inverted and checked; ${allocations} buffers in the Wasm memory, ${liveBuffers} still live`,
);
