import type { FileHandle } from 'node:fs/promises';
import { type Allocator, allocatorOrDefault } from '../../allocation/allocator.js';
import { handsOver } from '../../buffer/handed-over.js';
import type { IoBuffer } from '../../buffer/io-buffer.js';
import { checkInteger, checkOptions, MAX_SIZE } from '../../checks.js';
import { outOfRange } from '../../errors.js';
import { warnOfMisspeltOptions } from '../../option-names.js';
import { Reservations } from '../pieces/reservations.js';

/** Options of `readBlocks` and `connectBlocks`. */
export interface BlockOptions {
  /** This thread's default allocator by default. */
  allocator?: Allocator;
  /** The size of each allocation: 64 KiB by default. */
  blockBytes?: number;
}

export function checkBlockOptions(owner: string, options: BlockOptions | undefined): Required<BlockOptions> {
  const { allocator, blockBytes = 64 * 1024 } = checkOptions(options);
  warnOfMisspeltOptions(owner, options, ['allocator', 'blockBytes']);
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
  return handsOver(stoppable(file, checkBlockOptions('readBlocks', options)));
}

/** A generator's own `return()` queues behind a pending `next()`, which may be waiting for room. */
function stoppable(file: FileHandle, options: Required<BlockOptions>): AsyncGenerator<IoBuffer> {
  const stop = new AbortController();
  const blocks = blocksOf(file, options, stop.signal);
  const finish = blocks.return.bind(blocks);
  blocks.return = (value) => {
    stop.abort();
    return finish(value);
  };
  return blocks;
}

async function* blocksOf(
  file: FileHandle,
  { allocator, blockBytes }: Required<BlockOptions>,
  signal: AbortSignal,
): AsyncGenerator<IoBuffer> {
  const reservations = Reservations.of(allocator);
  try {
    for (;;) {
      const block =
        reservations.tryAllocate(blockBytes) ?? (await reservations.allocateAsync(blockBytes, signal));
      if (!(await readInto(block, file, signal))) return;
      yield block;
    }
  } catch (error) {
    if (!signal.aborted) throw error;
  }
}

/** Releases the block unless it returns true. A read cannot be cancelled, so that is never before its end. */
async function readInto(block: IoBuffer, file: FileHandle, signal: AbortSignal): Promise<boolean> {
  let isWanted = false;
  try {
    if (signal.aborted) return false;
    const { bytesRead } = await file.read(block.bytes(), 0, block.remaining, null);
    // The rest still holds its last owner's bytes.
    block.skip(bytesRead).fillAndReset(block.remaining).flip();
    isWanted = bytesRead > 0 && !signal.aborted;
    return isWanted;
  } finally {
    if (!isWanted) block.release();
  }
}
