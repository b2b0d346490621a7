import type { FileHandle } from 'node:fs/promises';
import { type Allocator, allocatorOrDefault } from '../../allocation/allocator.js';
import { handsOver } from '../../buffer/handed-over.js';
import type { IoBuffer } from '../../buffer/io-buffer.js';
import { checkInteger, checkOptions, MAX_SIZE } from '../../checks.js';
import { outOfRange } from '../../errors.js';
import { warnOfIgnored, warnOfMisspeltOptions } from '../../option-names.js';
import { type Delimiter, delimiterBytes, isDelimiter } from '../delimiter.js';
import { Reservations } from '../pieces/reservations.js';
import { RecordCutter } from './record-cutter.js';

/** Options of `readBlocks` and `connectBlocks`. */
export interface BlockOptions {
  /** This thread's default allocator by default. */
  allocator?: Allocator;
  /** The size of each allocation: 64 KiB by default. */
  blockBytes?: number;
}

/** Options of `readBlocks`. */
export interface ReadBlocksOptions extends BlockOptions {
  /** The first byte to read. The file's own position is then left alone. */
  start?: number;
  /** The last byte to read, as for `createReadStream`. */
  end?: number;
  /** A byte, bytes or UTF-8 text. Each block ends just after the last of these that fits, or where the input does. */
  cutAfter?: number | string | Uint8Array;
}

export function checkBlockOptions(
  owner: string,
  options: BlockOptions | undefined,
  ownNames: string[] = [],
): Required<BlockOptions> {
  const { allocator, blockBytes = 64 * 1024 } = checkOptions(options);
  warnOfMisspeltOptions(owner, options, ['allocator', 'blockBytes', ...ownNames]);
  return {
    allocator: allocatorOrDefault(allocator),
    blockBytes: checkInteger('blockBytes', blockBytes, 1, MAX_SIZE),
  };
}

/**
 * Reads a file, from `start` or its present position, into buffers for the consumer to release (`frames` and
 * `map` do so themselves). It waits for room in the allocator, and leaves the file open.
 */
export function readBlocks(file: FileHandle, options?: ReadBlocksOptions): AsyncIterableIterator<IoBuffer> {
  if (typeof file?.read !== 'function' || typeof file.fd !== 'number')
    throw outOfRange('file', 'a FileHandle', file);
  const checked = checkBlockOptions('readBlocks', options, ['start', 'end', 'cutAfter']);
  const { start, end, cutAfter } = checkOptions(options);
  const isNumber = (value: unknown): value is number => typeof value === 'number';
  const range = new FileRange(
    file,
    unlessIgnored('start', start, isNumber, 'a number'),
    unlessIgnored('end', end, isNumber, 'a number'),
  );
  const delimiter = unlessIgnored<Delimiter>('cutAfter', cutAfter, isDelimiter, 'a byte, text or bytes');
  const cutter =
    delimiter === undefined ? undefined : new RecordCutter(delimiterBytes('cutAfter', delimiter));
  return handsOver(stoppable((signal) => blocksOf(range, cutter, checked, signal)));
}

function unlessIgnored<Value>(
  name: string,
  value: unknown,
  isRightType: (value: unknown) => value is Value,
  wanted: string,
): Value | undefined {
  if (value === undefined || isRightType(value)) return value;
  return void warnOfIgnored(`${name} of readBlocks`, value, wanted);
}

class FileRange {
  /** Of the next byte: in the file if there is a `start`, and otherwise from where reading began. */
  offset: number;
  private readonly end: number;
  private readonly seeks: boolean;

  constructor(
    private readonly file: FileHandle,
    start: number | undefined,
    end = Number.POSITIVE_INFINITY,
  ) {
    this.seeks = start !== undefined;
    this.offset = checkInteger('start', start ?? 0, 0);
    this.end = end === Number.POSITIVE_INFINITY ? end : checkInteger('end', end, this.offset);
  }

  /** Returns how many bytes it read, which is 0 at the end. */
  async read(into: Uint8Array): Promise<number> {
    const length = Math.min(into.length, this.end + 1 - this.offset);
    if (length === 0) return 0;
    const { bytesRead } = await this.file.read(into, 0, length, this.seeks ? this.offset : null);
    this.offset += bytesRead;
    return bytesRead;
  }
}

/** A generator's own `return()` queues behind a pending `next()`, which may be waiting for room. */
function stoppable(start: (signal: AbortSignal) => AsyncGenerator<IoBuffer>): AsyncGenerator<IoBuffer> {
  const stop = new AbortController();
  const blocks = start(stop.signal);
  const finish = blocks.return.bind(blocks);
  blocks.return = (value) => {
    stop.abort();
    return finish(value);
  };
  return blocks;
}

async function* blocksOf(
  range: FileRange,
  cutter: RecordCutter | undefined,
  { allocator, blockBytes }: Required<BlockOptions>,
  signal: AbortSignal,
): AsyncGenerator<IoBuffer> {
  const reservations = Reservations.of(allocator);
  try {
    for (;;) {
      const block =
        reservations.tryAllocate(blockBytes) ?? (await reservations.allocateAsync(blockBytes, signal));
      let isWanted = false;
      // A read cannot be cancelled, so the block is never released before its end.
      try {
        if (signal.aborted) return;
        const length = await (cutter ? readRecords(block, range, cutter, signal) : range.read(block.bytes()));
        // The rest still holds its last owner's bytes.
        block.rewind().skip(length).fillAndReset(block.remaining).flip();
        isWanted = length > 0 && !signal.aborted;
      } finally {
        if (!isWanted) block.release();
      }
      if (!isWanted) return;
      yield block;
    }
  } catch (error) {
    if (!signal.aborted) throw error;
  }
}

/** Fills a block, and returns how much of it is whole records. */
async function readRecords(
  block: IoBuffer,
  range: FileRange,
  cutter: RecordCutter,
  signal: AbortSignal,
): Promise<number> {
  const bytes = block.bytes();
  let length = block.putBytes(cutter.takeCarried()).position;
  while (length < bytes.length) {
    const read = signal.aborted ? 0 : await range.read(bytes.subarray(length));
    if (read === 0) return length;
    length += read;
  }
  const [whole, offset] = [cutter.cut(bytes), range.offset - length];
  // With no delimiter, only the input's last record can fill a block.
  if (whole === 0 && (await range.read(Buffer.alloc(1))) > 0) throw cutter.tooLong(bytes, offset);
  return whole || length;
}
