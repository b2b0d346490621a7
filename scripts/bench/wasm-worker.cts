import { move, workerData } from 'piscina';

const memory = new WebAssembly.Memory({ initial: 32, maximum: 32 });
const { invert } = new WebAssembly.Instance(workerData, { env: { memory } }).exports;
const heap = new Uint8Array(memory.buffer);

/** The result goes back in the buffer that came, which spares an allocation. */
export function copying(image: Uint8Array<ArrayBuffer>): unknown {
  heap.set(image);
  invert(0, 0, image.length);
  image.set(heap.subarray(0, image.length));
  return move(image.buffer);
}
