import { IoBuffer } from '../buffer/io-buffer.js';
import { find } from '../clone/find.js';

/** Gives up one reference of each buffer in a value, wherever structured clone would reach it. */
export function releaseAllIn(value: unknown): void {
  if (value instanceof IoBuffer) value._dispose();
  else
    for (const buffer of find(value, (it) => it instanceof IoBuffer).matches) (buffer as IoBuffer)._dispose();
}
