import type { MessagePort } from 'node:worker_threads';
import { move } from 'piscina';
import { Allocator, type AllocatorHandle, type IoBuffer } from 'slabpool';
import { task } from 'slabpool/piscina';

export const pooled = task((buffer: IoBuffer) => buffer.put(0, 1));
export const cloned = (bytes: Uint8Array): Uint8Array => bytes.fill(1, 0, 1);
export const transferred = (bytes: Uint8Array<ArrayBuffer>): unknown => move(bytes.fill(1, 0, 1).buffer);
export const readPooled = task((buffer: IoBuffer) => buffer.get(0));
export const readCopy = (bytes: Uint8Array): number => bytes[0];

interface Results {
  count: number;
  size: number;
}

export const yielded = task(async function* ({ count, size, handle }: Results & { handle: AllocatorHandle }) {
  const allocator = Allocator.attach(handle);
  for (let left = count; left > 0; left--) yield allocator.allocateUnsafe(size).sweep(1);
});

export function posted({ count, size, port }: Results & { port: MessagePort }): void {
  for (let left = count; left > 0; left--) {
    const bytes = Buffer.allocUnsafeSlow(size).fill(1);
    port.postMessage(bytes, [bytes.buffer]);
  }
  port.close();
}
