/** A Node stream that writes to a channel. The bytes are copied, since their owner may reuse them. */
import { Writable } from 'node:stream';
import { IoBuffer } from '../buffer/io-buffer.js';
import { aborted, failure, quote } from '../errors.js';
import { withFixedLength } from '../memory/views.js';
import { onAbort } from '../runtime/abort.js';
import { type Allocate, allocatingFor } from './allocating.js';
import type { ChannelQueue } from './queue.js';
import { Receipts } from './receipts.js';
import type { Sender } from './sender.js';
import { checkForUnsent } from './unsent.js';

const MAX_PIECE_BYTES = 64 * 1024;
/** So that a piece fits a small pool, beside others. */
const MAX_SHARE_OF_POOL = 1 / 8;

/** This thread's writers that have a write under way, behind which Node may be holding others. */
const busy = new Set<Writer>();

export function writableOver(queue: ChannelQueue, sender: Sender, keepsOpen: boolean): Writable {
  return new Writer(queue, sender, keepsOpen).stream;
}

checkForUnsent(() => [...busy].some(({ stream, writing }) => stream.writableLength > writing));

/** A flush of what this thread has sent to a channel, and of what its streams to that channel still hold. */
export async function flushWithWrites(
  queue: ChannelQueue,
  sender: Sender,
  signal: AbortSignal | undefined,
): Promise<unknown> {
  const writers = [...busy].filter((writer) => writer.queue === queue);
  if (writers.length === 0 || signal?.aborted) return sender.flush(signal);
  // When one part fails the others are stopped, or they would keep the process alive.
  const parts = new AbortController();
  let stopListening: (() => void) | undefined;
  try {
    return await new Promise((resolve, reject) => {
      stopListening = signal && onAbort(signal, () => reject(aborted(signal)));
      Promise.all([sender, ...writers].map((part) => part.flush(parts.signal))).then(resolve, reject);
    });
  } finally {
    stopListening?.();
    parts.abort();
  }
}

class Writer {
  readonly stream: Writable;
  /** The length of the write that is under way. */
  writing = 0;
  private sent = 0;
  /** Gives the place of the stream's last buffer, as it is when the write under way ends. */
  private written: Promise<number | undefined> = Promise.resolve(undefined);
  private lastSent: number | undefined = undefined;
  private readonly receipts: Receipts;
  private readonly stopping = new AbortController();
  private readonly allocate: Allocate;
  private readonly pieceBytes: number;

  constructor(
    readonly queue: ChannelQueue,
    private readonly sender: Sender,
    keepsOpen: boolean,
  ) {
    const share = Math.floor(queue.store.ledger.maxBytes * MAX_SHARE_OF_POOL);
    this.pieceBytes = Math.min(Math.max(share, 64), MAX_PIECE_BYTES);
    this.allocate = allocatingFor(queue);
    this.receipts = new Receipts(queue);
    this.stream = new Writable({
      write: (chunk: Buffer, _encoding, done) => {
        const bytes = withFixedLength(chunk);
        const end = (error: Error | undefined): number | undefined => {
          const { lastSent } = this;
          busy.delete(this);
          if (error === undefined) this.sent += bytes.length;
          done(error);
          return lastSent;
        };
        busy.add(this);
        this.writing = bytes.length;
        this.written = this.send(bytes).then(() => end(undefined), end);
      },
      final(done) {
        queue.checkNotDestroyed();
        if (!keepsOpen) queue.close();
        done();
      },
      destroy: (error, done) => {
        this.stopping.abort();
        if (!keepsOpen && !this.stream.writableFinished) queue.destroyIfOpen();
        done(error);
      },
    });
  }

  /** Node begins the next write as it is told of the last, so a writer that is not busy has stopped. */
  async flush(signal: AbortSignal): Promise<void> {
    const goal = this.sent + this.stream.writableLength;
    let place: number | undefined;
    while (this.sent < goal && busy.has(this)) place = await this.written;
    if (this.sent >= goal || !(this.stream.destroyed || this.stream.errored))
      return this.receipts.upTo(place, signal);
    throw failure(
      'ERR_CHANNEL_CLOSED',
      `a stream to the channel ${quote(this.queue.layout.name)} was destroyed with bytes unsent. Treat it as cut short.`,
      { cause: this.stream.errored },
    );
  }

  private readonly noteSent = (): void => {
    this.lastSent = this.queue.lastSent();
  };

  private async send(written: Buffer): Promise<void> {
    const { signal } = this.stopping;
    for (let at = 0; at < written.length; at += this.pieceBytes) {
      const bytes = written.subarray(at, at + this.pieceBytes);
      const allocated = this.allocate(bytes.length, signal);
      const piece = allocated instanceof IoBuffer ? allocated : await allocated;
      try {
        await this.sender.send(piece.putBytes(bytes).flip(), true, signal, this.noteSent);
      } finally {
        piece.free();
      }
    }
  }
}
