import { copy } from '../../memory/bulk.js';
import { checkIntact } from './detached.js';
import { finishWith, Right } from './rights.js';

/** A shorter piece is cheaper to copy than to keep track of. */
const MIN_KEPT_BYTES = 4096;
const MIN_BLOCK_BYTES = 64;
const MAX_BLOCK_BYTES = 64 * 1024;

interface Stretch {
  memory: Uint8Array;
  start: number;
  end: number;
  right: Right;
}

/** Bytes in private memory. However they are cut, they take at most about twice their length. */
export class PieceList {
  length = 0;
  private readonly pieces: Stretch[] = [];

  add(bytes: Uint8Array, right: Right): void {
    const { length } = bytes;
    // A view pins all of the memory that it is part of.
    if (right !== Right.Copy && length >= MIN_KEPT_BYTES && 2 * length >= bytes.buffer.byteLength) {
      this.pieces.push({ memory: bytes, start: 0, end: length, right });
    } else this.addCopy(bytes);
    this.length += length;
  }

  /** Drops all but the last `length` bytes. */
  keepLast(length: number): void {
    let emptied = 0;
    while (this.length > length) {
      const piece = this.pieces[emptied];
      const dropped = Math.min(this.length - length, piece.end - piece.start);
      piece.start += dropped;
      this.length -= dropped;
      if (piece.start === piece.end) emptied++;
    }
    this.pieces.splice(0, emptied);
  }

  /** Pieces that may be freed are used up. */
  copyTo(target: Uint8Array): void {
    let at = 0;
    for (const { memory, start, end, right } of this.pieces) {
      checkIntact(memory, end);
      copy(end - start === memory.length ? memory : memory.subarray(start, end), target, at);
      at += end - start;
      finishWith(memory, right);
    }
  }

  private addCopy(bytes: Uint8Array): void {
    const last = this.pieces.at(-1);
    // A piece that was kept is always full.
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
    this.pieces.push({ memory, start: 0, end: rest, right: Right.Keep });
  }
}
