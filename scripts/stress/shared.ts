import type { AllocatorHandle, BufferHandle, IoBuffer } from 'slabpool';

export const POOL_BYTES = 8 * 2 ** 20;

export interface Setup {
  seed: number;
  allocators: AllocatorHandle[];
  /** Indexed by `Tally`. It is shared, so that a worker's last findings outlive it. */
  tallies: BigInt64Array;
}

export const Tally = { operations: 0, corruptions: 1 } as const;

/** A handle, and the byte that its buffer is full of. */
export interface Message {
  handle: BufferHandle;
  stamp: number;
}

/** Checks every byte: the first, and that each equals the next. */
export function verify(buffer: IoBuffer, stamp: number, tallies: BigInt64Array): void {
  const bytes = buffer.bytes();
  const isWhole = bytes[0] === stamp && bytes.compare(bytes, 1, bytes.length, 0, bytes.length - 1) === 0;
  if (!isWhole) Atomics.add(tallies, Tally.corruptions, 1n);
}

export function ifNot<T>(code: string, attempt: () => T): T | undefined {
  try {
    return attempt();
  } catch (error) {
    if ((error as { code?: string }).code !== code) throw error;
    return undefined;
  }
}
