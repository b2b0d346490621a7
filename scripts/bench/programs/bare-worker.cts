import { countByCity } from './count.cjs';

export function letters({ text, letter }: { text: Uint8Array; letter: string }): number {
  return Buffer.from(text).toString().split(letter).length - 1;
}

export function csv({ memory, length }: { memory: ArrayBufferLike; length: number }): unknown {
  const result = { counts: countByCity(Buffer.from(memory, 0, length)), memory };
  if (memory instanceof SharedArrayBuffer) return result;
  // Only this way needs piscina's own module, which takes a worker a while to load.
  const { move, transferableSymbol, valueSymbol } = require('piscina');
  return move({ [transferableSymbol]: [memory], [valueSymbol]: result });
}
