import { gzipSync } from 'node:zlib';
import type { IoBuffer } from 'slabpool';
import { task } from 'slabpool/piscina';

export const gzip = task(async (block: IoBuffer): Promise<IoBuffer> => {
  const { allocator } = block;
  const member = gzipSync(block.bytes(), { chunkSize: block.capacity });
  // Released first, so that a worker never holds memory while it waits for more.
  block.release();
  const output = await allocator.allocateAsync(member.length);
  return output.putBytes(member).flip();
});
