import type { IoBuffer } from '../buffer/io-buffer.js';

/** Allocates at least `bytes` in chunks of `chunkBytes` each: all of them, or none. */
export function allocateChunks(
  bytes: number,
  chunkBytes: number,
  allocate: (size: number) => IoBuffer,
): IoBuffer[] {
  const chunks: IoBuffer[] = [];
  try {
    for (let got = 0; got < bytes; got += chunkBytes) chunks.push(allocate(chunkBytes));
  } catch (error) {
    for (const chunk of chunks) chunk.release();
    throw error;
  }
  return chunks;
}
