/** Parallel gzip: each block becomes a gzip member, and members in a row are a gzip file. */
import type { FileHandle } from 'node:fs/promises';
import { Piscina } from 'piscina';
import { type Allocator, CachedAllocator, type IoBuffer } from 'slabpool';
import { remote } from 'slabpool/piscina';
import type { gzip } from './worker.cjs';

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
  // The pool bounds the memory: reading stops while it is full.
  const allocator = new CachedAllocator({ name: 'gzip', maxBytes: (4 * threads + 4) * CHUNK_BYTES });
  // CommonJS, since Node can crash if a worker is stopped while piscina requires an ES module.
  const filename = new URL('./worker.cjs', import.meta.url).href;
  const workers = new Piscina({ filename, name: 'gzip', minThreads: threads, maxThreads: threads });
  const gzipOnWorker = remote<typeof gzip>(workers);
  const outcome = { bytesRead: 0, bytesWritten: 0, allocator };
  const failed = new AbortController();
  const { signal } = failed;
  const fail = (error: unknown): void => failed.abort(error);
  workers.on('error', fail);

  async function writeInTurn(turn: Promise<void>, result: Promise<IoBuffer>): Promise<void> {
    using member = await result;
    await turn;
    signal.throwIfAborted();
    await output.writeFile(member.bytes());
    outcome.bytesWritten += member.remaining;
  }

  let written = Promise.resolve();
  try {
    for (let blocks = 0; ; blocks++) {
      // Waiting for more than it takes leaves each worker room for its output.
      (await allocator.allocateAsync((threads + 1) * CHUNK_BYTES, { signal })).release();
      using block = await allocator.allocateAsync(BLOCK_BYTES, { signal });
      block.limit = (await input.read(block.bytes(), 0, BLOCK_BYTES, null)).bytesRead;
      // An empty file still needs one member.
      if (!block.hasRemaining && blocks > 0) break;
      outcome.bytesRead += block.remaining;
      onProgress?.(outcome.bytesRead);
      written = writeInTurn(written, gzipOnWorker(block)).catch(fail);
    }
    await written;
  } catch (error) {
    fail(error);
  }
  await workers.destroy();
  signal.throwIfAborted();
  return outcome;
}
