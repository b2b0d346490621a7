import { createConnection, type NetConnectOpts, type Socket } from 'node:net';
import { handsOver } from '../../buffer/handed-over.js';
import type { IoBuffer } from '../../buffer/io-buffer.js';
import { checkOptions } from '../../checks.js';
import { Reservations } from '../pieces/reservations.js';
import { type BlockOptions, checkBlockOptions } from './file-blocks.js';
import { cutOff } from './reader.js';

/** A client socket, and what it receives. */
export interface BlockConnection {
  /** For writing. It emits no `data`. */
  socket: Socket;
  /** Buffers for the consumer to release (`frames` does so itself). Leaving the loop early destroys the socket. */
  blocks: AsyncIterableIterator<IoBuffer>;
}

/**
 * Like `net.connect`, with input read straight into the allocator's memory. Node allows that only
 * for sockets that it connects; for one that a server accepted, `frames` makes the one copy.
 */
export function connectBlocks(target: NetConnectOpts, options?: BlockOptions): BlockConnection {
  const blocks = new SocketBlocks(
    checkOptions(target) as NetConnectOpts,
    checkBlockOptions('connectBlocks', options),
  );
  return { socket: blocks.socket, blocks: handsOver(blocks) };
}

/** The end of a block is left unused if it is less than this share, rather than spent on a short read. */
const MIN_READ_SHARE = 1 / 4;
const NOT_DETACHED = new ArrayBuffer(0);

class SocketBlocks implements AsyncIterableIterator<IoBuffer> {
  readonly socket: Socket;
  readonly #options: Required<BlockOptions>;
  readonly #arrived: IoBuffer[] = [];
  /** The block that the socket reads into, at its position. It is kept until `end` or `close`, as a read may be under way till then. */
  #room: IoBuffer;
  #error: unknown;
  #isOver = false;
  #isClosed = false;
  #sleepers: Array<() => void> = [];

  constructor(target: NetConnectOpts, options: Required<BlockOptions>) {
    this.#options = options;
    this.#room = Reservations.of(options.allocator).allocate(options.blockBytes);
    const onread = { buffer: () => this.#nextRoom(), callback: (length: number) => this.#onRead(length) };
    try {
      this.socket = createConnection({ ...target, onread });
    } catch (error) {
      this.#room.release();
      throw error;
    }
    this.socket.on('error', (error) => this.#end(error));
    this.socket.on('end', () => {
      this.#end(undefined);
      this.#room.free();
    });
    this.socket.on('close', () => {
      this.#isClosed = true;
      if (!this.#isOver) this.#end(cutOff());
      this.#room.free();
    });
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async next(): Promise<IteratorResult<IoBuffer>> {
    while (this.#arrived.length === 0 && !this.#isOver) {
      this.socket.resume();
      await new Promise<void>((resolve) => this.#sleepers.push(resolve));
    }
    const value = this.#arrived.shift();
    if (value !== undefined) return { value, done: false };
    const error = this.#error;
    this.#error = undefined;
    if (error !== undefined) throw error;
    return { value: undefined, done: true };
  }

  async return(): Promise<IteratorResult<IoBuffer>> {
    this.#end(undefined);
    this.#error = undefined;
    for (const block of this.#arrived.splice(0)) block.release();
    if (!this.#isClosed) await new Promise((resolve) => this.socket.destroy().once('close', resolve));
    return { value: undefined, done: true };
  }

  /** Returning false pauses the socket, so at most one block waits for the consumer. */
  #onRead(length: number): boolean {
    const isWanted = this.#sleepers.length > 0;
    if (!this.#isOver) this.#arrived.push(this.#room.getSlice(length));
    this.#wake();
    return isWanted;
  }

  #nextRoom(): Uint8Array {
    const { allocator, blockBytes } = this.#options;
    try {
      if (this.#room.remaining < blockBytes * MIN_READ_SHARE) {
        const full = this.#room;
        this.#room = Reservations.of(allocator).allocate(blockBytes);
        full.release();
      }
      // Node 26.15 asks whether the view's memory is detached, in a way that throws for shared memory.
      return Object.defineProperty(this.#room.bytes(), 'buffer', { value: NOT_DETACHED });
    } catch (error) {
      // Node wants memory now, and cannot be told to wait.
      this.#end(error);
      this.socket.destroy();
      return Buffer.alloc(1);
    }
  }

  #end(error: unknown): void {
    if (!this.#isOver) this.#error = error;
    this.#isOver = true;
    this.#wake();
  }

  #wake(): void {
    for (const wake of this.#sleepers.splice(0)) wake();
  }
}
