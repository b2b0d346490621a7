import { Piscina } from 'piscina';
import { CachedAllocator } from 'slabpool';
import { compileKernel } from './compile.js';

const WASM_PAGE_BYTES = 65_536;
const PAGES = 1024;

/** A Wasm memory with a pool in it, and workers that each have an instance of the kernel over that memory. */
export async function startKernel(
  threads: number,
): Promise<{ allocator: CachedAllocator; workers: Piscina }> {
  const memory = new WebAssembly.Memory({ initial: PAGES, maximum: PAGES, shared: true });
  // The first page is left to the module, as a compiler's stack and data would need.
  const allocator = new CachedAllocator({
    name: 'wasm',
    memory: new Uint8Array(memory.buffer, WASM_PAGE_BYTES),
  });
  const workers = new Piscina({
    filename: new URL('./worker.cjs', import.meta.url).href,
    name: 'invert',
    workerData: { module: await compileKernel(), memory },
    minThreads: threads,
    maxThreads: threads,
  });
  return { allocator, workers };
}
