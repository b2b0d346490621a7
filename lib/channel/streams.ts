/** Node's streams of bytes over a channel. Chunks are copied both ways, since Node may keep them for any time. */
import { Readable, Writable } from 'node:stream';
import { Allocator } from '../allocation/allocator.js';
import type { ChannelQueue } from './queue.js';
import type { Receiver } from './receiver.js';
import type { Sender } from './sender.js';

const MAX_PIECE_BYTES = 64 * 1024;
/** So that a piece fits a small pool, beside others. */
const MAX_SHARE_OF_POOL = 1 / 8;

export function writableOver(queue: ChannelQueue, sender: Sender): Writable {
  const { allocator, ledger } = queue.store;
  const pieceBytes = Math.min(Math.max(Math.floor(ledger.maxBytes * MAX_SHARE_OF_POOL), 64), MAX_PIECE_BYTES);
  const stopping = new AbortController();
  const { signal } = stopping;
  const write = async (chunk: Buffer): Promise<void> => {
    for (let at = 0; at < chunk.length; at += pieceBytes) {
      const bytes = chunk.subarray(at, at + pieceBytes);
      queue.checkOpen();
      const piece = await Allocator._allocateUnsafeAsync(allocator, bytes.length, signal);
      try {
        await sender.send(piece.putBytes(bytes).flip(), true, signal);
      } finally {
        piece.free();
      }
    }
  };
  return new Writable({
    write: (chunk: Buffer, _encoding, done) => void write(chunk).then(() => done(), done),
    final(done) {
      queue.checkNotDestroyed();
      queue.close();
      done();
    },
    destroy(error, done) {
      stopping.abort();
      if (!this.writableFinished) queue.destroy();
      done(error);
    },
  });
}

export function readableOver(queue: ChannelQueue, receiver: Receiver): Readable {
  const stopping = new AbortController();
  const read = async (): Promise<Buffer | null> => {
    for (;;) {
      const piece = await receiver.receive(stopping.signal);
      if (piece === undefined) return null;
      try {
        if (piece.hasRemaining) return piece.getBytes(piece.remaining);
      } finally {
        piece.release();
      }
    }
  };
  return new Readable({
    read() {
      read().then(
        // Outside the promise, so that an exception in a listener is not taken for a rejection.
        (chunk) => process.nextTick(() => this.push(chunk)),
        (error) => this.destroy(error),
      );
    },
    destroy(error, done) {
      stopping.abort();
      if (!this.readableEnded) queue.destroy();
      done(error);
    },
  });
}
