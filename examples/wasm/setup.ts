import { Piscina } from 'piscina';
import { CachedAllocator } from 'slabpool';
import { compileKernel, MAX_PAGES } from './compile.js';

const POOL_BYTES = 64 * 2 ** 20;

export interface Kernel {
  allocator: CachedAllocator;
  workers: Piscina;
  /** Its `malloc` is not safe across threads, so only this instance may call it. */
  instance: WebAssembly.Instance;
  memory: WebAssembly.Memory;
}

/** A Wasm memory with a pool in it, and workers that each have an instance of the kernel over that memory. */
export async function startKernel(threads: number): Promise<Kernel> {
  const module = await compileKernel();
  const memory = new WebAssembly.Memory({ initial: 1, maximum: MAX_PAGES, shared: true });
  const instance = new WebAssembly.Instance(module, { env: { memory } });
  // The pool is one block of the module's own malloc. That may grow the memory, so `buffer` is read after it.
  const address = instance.exports.malloc(POOL_BYTES);
  const allocator = new CachedAllocator({
    name: 'wasm',
    memory: new Uint8Array(memory.buffer, address, POOL_BYTES),
  });
  const workers = new Piscina({
    filename: new URL('./worker.cjs', import.meta.url).href,
    name: 'invert',
    workerData: { module, memory },
    minThreads: threads,
    maxThreads: threads,
  });
  return { allocator, workers, instance, memory };
}
