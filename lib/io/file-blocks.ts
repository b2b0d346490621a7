import type { FileHandle } from 'node:fs/promises';
import type { Allocator } from '../allocation/allocator.js';
import type { IoBuffer } from '../buffer/io-buffer.js';
import { allocatorOrDefault } from '../buffer/origin.js';
import { checkInteger, checkOptions, MAX_SIZE } from '../checks.js';
import { outOfRange } from '../errors.js';
import { handsOver } from './source.js';

/** Options of `readBlocks` and `connectBlocks`. */
export interface BlockOptions {
  /** This thread's default allocator by default. */
  allocator?: Allocator;
  /** The size of each allocation: 64 KiB by default. */
  blockBytes?: number;
}

export function checkBlockOptions(options: BlockOptions | undefined): Required<BlockOptions> {
  const { allocator, blockBytes = 64 * 1024 } = checkOptions(options);
  return {
    allocator: allocatorOrDefault(allocator),
    blockBytes: checkInteger('blockBytes', blockBytes, 1, MAX_SIZE),
  };
}

/**
 * Reads a file, from its present position, into buffers for the consumer to release (`frames` does
 * so itself). It waits for room in the allocator, and leaves the file open.
 */
export function readBlocks(file: FileHandle, options?: BlockOptions): AsyncIterableIterator<IoBuffer> {
  if (typeof file?.read !== 'function' || typeof file.fd !== 'number')
    throw outOfRange('file', 'a FileHandle', file);
  return handsOver(blocksOf(file, checkBlockOptions(options)));
}

async function* blocksOf(
  file: FileHandle,
  { allocator, blockBytes }: Required<BlockOptions>,
): AsyncGenerator<IoBuffer> {
  for (;;) {
    const block = await allocator.allocateAsync(blockBytes);
    try {
      block.limit = (await file.read(block.bytes(), 0, blockBytes, null)).bytesRead;
    } catch (error) {
      block.release();
      throw error;
    }
    if (!block.hasRemaining) {
      block.release();
      return;
    }
    yield block;
  }
}
