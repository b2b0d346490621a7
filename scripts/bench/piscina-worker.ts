import type { IoBuffer } from 'slabpool';
import { task } from 'slabpool/piscina';

export const pooled = task((buffer: IoBuffer) => buffer.put(0, 1));
export const cloned = (bytes: Uint8Array): Uint8Array => bytes.fill(1, 0, 1);
export const empty = (): void => {};
export default empty;
