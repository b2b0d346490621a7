import { readFileSync } from 'node:fs';

const SOURCE = new URL('../../../examples/wasm/kernel.as', import.meta.url);
/** It is imported by a variable, since its types would replace Node's `require`. */
const COMPILER = 'assemblyscript/asc';
export const MAX_PAGES = 4096;

/** Compiles the kernel for a memory that it imports. */
export async function compileKernel({ shared = true } = {}): Promise<WebAssembly.Module> {
  const { compileString } = await import(COMPILER);
  const options = {
    importMemory: true,
    sharedMemory: shared,
    maximumMemory: MAX_PAGES,
    enable: ['threads', 'simd'],
  };
  const { error, binary } = await compileString(readFileSync(SOURCE, 'utf8'), {
    ...options,
    use: ['abort='],
    optimizeLevel: 3,
  });
  if (binary === null) throw error;
  return new WebAssembly.Module(binary);
}
