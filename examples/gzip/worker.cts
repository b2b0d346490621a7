import { gzipSync } from 'node:zlib';
import type { IoBuffer } from 'slabpool';
import { task } from 'slabpool/piscina';

export interface Packed {
  member: IoBuffer;
  blockBytes: number;
}

export const gzip = task(async (block: IoBuffer): Promise<Packed> => {
  const { allocator, remaining: blockBytes } = block;
  const member = gzipSync(block.bytes(), { chunkSize: block.capacity });
  // Released first, so that a task never has two chunks.
  block.release();
  const output = await allocator.allocateAsync(member.length);
  return { member: output.putBytes(member).flip(), blockBytes };
});
