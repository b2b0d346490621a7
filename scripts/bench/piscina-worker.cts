import { move } from 'piscina';
import type { IoBuffer } from 'slabpool';
import { task } from 'slabpool/piscina';

export const pooled = task((buffer: IoBuffer) => buffer.put(0, 1));
export const cloned = (bytes: Uint8Array): Uint8Array => bytes.fill(1, 0, 1);
export const transferred = (bytes: Uint8Array<ArrayBuffer>): unknown => move(bytes.fill(1, 0, 1).buffer);
export const readPooled = task((buffer: IoBuffer) => buffer.get(0));
export const readCopy = (bytes: Uint8Array): number => bytes[0];
