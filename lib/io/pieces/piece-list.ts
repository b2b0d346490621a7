import { copy } from '../../memory/bulk.js';
import { checkIntact } from './detached.js';
import { finishWith, Tenure } from './rights.js';

/** A shorter chunk is cheaper to copy than to keep track of. */
const MIN_KEPT_BYTES = 4096;
const MIN_BLOCK_BYTES = 64;
const MAX_BLOCK_BYTES = 64 * 1024;

interface Chunk {
  memory: Uint8Array;
  start: number;
  end: number;
  tenure: Tenure;
}

/** Bytes in private memory. However they are cut, they take at most about twice their length. */
export class ChunkList {
  length = 0;
  private readonly chunks: Chunk[] = [];

  add(bytes: Uint8Array, tenure: Tenure): void {
    const { length } = bytes;
    // A view pins all of the memory that it is part of.
    if (tenure !== Tenure.Borrowed && length >= MIN_KEPT_BYTES && 2 * length >= bytes.buffer.byteLength) {
      this.chunks.push({ memory: bytes, start: 0, end: length, tenure });
    } else this.addCopy(bytes);
    this.length += length;
  }

  /** Drops all but the last `length` bytes. */
  keepLast(length: number): void {
    let emptied = 0;
    while (this.length > length) {
      const chunk = this.chunks[emptied];
      const dropped = Math.min(this.length - length, chunk.end - chunk.start);
      chunk.start += dropped;
      this.length -= dropped;
      if (chunk.start === chunk.end) emptied++;
    }
    this.chunks.splice(0, emptied);
  }

  /** Owned chunks are used up. */
  copyTo(target: Uint8Array): void {
    let at = 0;
    for (const { memory, start, end, tenure } of this.chunks) {
      checkIntact(memory, end);
      copy(end - start === memory.length ? memory : memory.subarray(start, end), target, at);
      at += end - start;
      finishWith(memory, tenure);
    }
  }

  private addCopy(bytes: Uint8Array): void {
    const last = this.chunks.at(-1);
    // A chunk that was kept is always full.
    const fitting =
      last === undefined ? 0 : Math.min(Math.max(last.memory.length - last.end, 0), bytes.length);
    if (last !== undefined && fitting > 0) {
      copy(bytes.subarray(0, fitting), last.memory, last.end);
      last.end += fitting;
    }
    const rest = bytes.length - fitting;
    if (rest === 0) return;
    const memory = Buffer.allocUnsafe(
      Math.max(rest, Math.min(this.length, MAX_BLOCK_BYTES), MIN_BLOCK_BYTES),
    );
    copy(bytes.subarray(fitting), memory, 0);
    this.chunks.push({ memory, start: 0, end: rest, tenure: Tenure.Fresh });
  }
}
