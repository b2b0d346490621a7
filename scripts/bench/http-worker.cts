import { move } from 'piscina';
import type { IoBuffer } from 'slabpool';
import { task } from 'slabpool/piscina';

export const pooled = task((body: IoBuffer) => body.put(0, 1));
export const transferred = (body: Uint8Array<ArrayBuffer>): unknown => move(body.fill(1, 0, 1));
