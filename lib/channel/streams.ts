/** Node's streams of bytes over a channel. The bytes are copied both ways, since Node may keep them for any time. */
import { Readable, Writable } from 'node:stream';
import { coreOf } from '../allocation/core.js';
import { WaitQueue } from '../allocation/wait-queue.js';
import type { IoBuffer } from '../buffer/io-buffer.js';
import { hasCode } from '../errors.js';
import { soon } from '../runtime/time.js';
import type { ChannelQueue } from './queue.js';
import type { Receiver } from './receiver.js';
import type { Sender } from './sender.js';

const MAX_PIECE_BYTES = 64 * 1024;
/** So that a piece fits a small pool, beside others. */
const MAX_SHARE_OF_POOL = 1 / 8;

export function writableOver(queue: ChannelQueue, sender: Sender): Writable {
  const { owner, ledger } = queue.store;
  const core = coreOf(owner as object);
  const pieceBytes = Math.min(Math.max(Math.floor(ledger.maxBytes * MAX_SHARE_OF_POOL), 64), MAX_PIECE_BYTES);
  const stopping = new AbortController();
  const { signal } = stopping;
  const closing = new WaitQueue([queue.newRoomSignal()]);
  const waitForMemory = async (size: number): Promise<IoBuffer> => {
    // A close must end this wait too.
    const watch = new AbortController();
    closing
      .wait(() => queue.checkOpen(), watch.signal)
      .catch((error) => hasCode(error, 'ABORT_ERR') || stream.destroy(error));
    try {
      return await core.allocateOrWait(size, false, signal);
    } finally {
      watch.abort();
    }
  };
  const write = async (written: Buffer): Promise<void> => {
    for (let at = 0; at < written.length; at += pieceBytes) {
      const bytes = written.subarray(at, at + pieceBytes);
      queue.checkOpen();
      const piece = core.allocateIfRoom(bytes.length) ?? (await waitForMemory(bytes.length));
      try {
        await sender.send(piece.putBytes(bytes).flip(), true, signal);
      } finally {
        piece.free();
      }
    }
  };
  const stream = new Writable({
    write: (written: Buffer, _encoding, done) => void write(written).then(() => done(), done),
    final(done) {
      queue.checkNotDestroyed();
      queue.close();
      done();
    },
    destroy(error, done) {
      stopping.abort();
      if (!this.writableFinished) queue.destroyIfOpen();
      done(error);
    },
  });
  return stream;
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
