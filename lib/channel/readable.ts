/** A Node stream that reads a channel. The bytes are copied, since Node may keep them for any time. */
import { Readable } from 'node:stream';
import { soon } from '../runtime/time.js';
import type { ChannelQueue } from './queue.js';
import type { Receiver } from './receiver.js';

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
