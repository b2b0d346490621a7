import { readFileSync } from 'node:fs';
import loadWabt from 'wabt';

const SOURCE = new URL('../../../examples/wasm/kernel.wat', import.meta.url);

/** Assembles kernel.wat. `edit` may change its text first. */
export async function compileKernel(edit = (text: string): string => text): Promise<WebAssembly.Module> {
  const wabt = await loadWabt();
  const parsed = wabt.parseWat('kernel.wat', edit(readFileSync(SOURCE, 'utf8')), {
    threads: true,
    simd: true,
  });
  return new WebAssembly.Module(parsed.toBinary({}).buffer);
}
