/** Parallel gzip: each block becomes a gzip member, and members in a row are a gzip file. */
import type { FileHandle } from 'node:fs/promises';
import { gzipSync } from 'node:zlib';
import { Piscina } from 'piscina';
import { type Allocator, CachedAllocator, readBlocks } from 'slabpool';
import { map } from 'slabpool/piscina';
import type { Packed } from './worker.cjs';

const CHUNK_BYTES = 2 ** 20;
/** Short of a chunk by enough that even a block which grows when compressed still fits in one. */
const BLOCK_BYTES = CHUNK_BYTES - 1024;

export interface Job {
  input: FileHandle;
  output: FileHandle;
  threads: number;
  onProgress?: (bytesRead: number) => void;
}

export interface Outcome {
  bytesRead: number;
  bytesWritten: number;
  allocator: Allocator;
}

export async function compress({ input, output, threads, onProgress }: Job): Promise<Outcome> {
  // `map` has two chunks for each thread under way, and the loop has one. The rest is for gaps.
  const allocator = new CachedAllocator({ name: 'gzip', maxBytes: (4 * threads + 4) * CHUNK_BYTES });
  // CommonJS, since Node can crash if a worker is stopped while piscina requires an ES module.
  const filename = new URL('./worker.cjs', import.meta.url).href;
  const workers = new Piscina({ filename, name: 'gzip', minThreads: threads, maxThreads: threads });
  const blocks = readBlocks(input, { allocator, blockBytes: BLOCK_BYTES });
  let bytesRead = 0;
  try {
    for await (const packed of map<Packed>(workers, blocks)) {
      using member = packed.member;
      await output.writeFile(member.bytes());
      bytesRead += packed.blockBytes;
      onProgress?.(bytesRead);
    }
  } finally {
    await workers.destroy();
  }
  // An empty file still needs one member.
  if (bytesRead === 0) await output.writeFile(gzipSync(''));
  return { bytesRead, bytesWritten: (await output.stat()).size, allocator };
}
