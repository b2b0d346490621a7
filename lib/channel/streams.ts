/** Node's streams of bytes over a channel. The bytes are copied both ways, since Node may keep them for any time. */
import { Readable, Writable } from 'node:stream';
import { IoBuffer } from '../buffer/io-buffer.js';
import { soon } from '../runtime/time.js';
import { allocatingFor } from './allocating.js';
import type { ChannelQueue } from './queue.js';
import type { Receiver } from './receiver.js';
import type { Sender } from './sender.js';

const MAX_PIECE_BYTES = 64 * 1024;
/** So that a piece fits a small pool, beside others. */
const MAX_SHARE_OF_POOL = 1 / 8;

export function writableOver(queue: ChannelQueue, sender: Sender, keepsOpen: boolean): Writable {
  const { ledger } = queue.store;
  const pieceBytes = Math.min(Math.max(Math.floor(ledger.maxBytes * MAX_SHARE_OF_POOL), 64), MAX_PIECE_BYTES);
  const stopping = new AbortController();
  const { signal } = stopping;
  const allocate = allocatingFor(queue);
  const write = async (written: Buffer): Promise<void> => {
    for (let at = 0; at < written.length; at += pieceBytes) {
      const bytes = written.subarray(at, at + pieceBytes);
      const allocated = allocate(bytes.length, signal);
      const piece = allocated instanceof IoBuffer ? allocated : await allocated;
      try {
        await sender.send(piece.putBytes(bytes).flip(), true, signal);
      } finally {
        piece.free();
      }
    }
  };
  return new Writable({
    write: (written: Buffer, _encoding, done) => void write(written).then(() => done(), done),
    final(done) {
      queue.checkNotDestroyed();
      if (!keepsOpen) queue.close();
      done();
    },
    destroy(error, done) {
      stopping.abort();
      if (!keepsOpen && !this.writableFinished) queue.destroyIfOpen();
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
        (bytes) => soon(() => this.push(bytes)),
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
