import { workerData } from 'piscina';
import type { IoBuffer } from 'slabpool';
import { task } from 'slabpool/piscina';

const { module: kernel, memory } = workerData as { module: WebAssembly.Module; memory: WebAssembly.Memory };
const instance = new WebAssembly.Instance(kernel, { env: { memory } });

/** A view's `byteOffset` is its address in the Wasm memory, so neither the image nor the result is copied. */
export const invert = task((image: IoBuffer): IoBuffer => {
  const negative = image.allocator.allocateUnsafe(image.remaining);
  instance.exports.invert(image.bytes().byteOffset, negative.bytes().byteOffset, image.remaining);
  return negative;
});
