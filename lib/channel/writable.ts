/** A Node stream that writes to a channel. The bytes are copied, since their owner may reuse them. */
import { Writable } from 'node:stream';
import { IoBuffer } from '../buffer/io-buffer.js';
import { aborted, failure, quote } from '../errors.js';
import { onAbort } from '../runtime/abort.js';
import { type Allocate, allocatingFor } from './allocating.js';
import type { ChannelQueue } from './queue.js';
import type { Sender } from './sender.js';

const MAX_PIECE_BYTES = 64 * 1024;
/** So that a piece fits a small pool, beside others. */
const MAX_SHARE_OF_POOL = 1 / 8;

/** This thread's writers that have a write under way, behind which Node may be holding others. */
const busy = new Set<Writer>();

export function writableOver(queue: ChannelQueue, sender: Sender, keepsOpen: boolean): Writable {
  return new Writer(queue, sender, keepsOpen).stream;
}

export function hasWaitingWrite(): boolean {
  return [...busy].some(({ stream, writing }) => stream.writableLength > writing);
}

/** Settles once all that has been written to this thread's streams of a channel has been sent. Nothing, if it all has. */
export function writesSent(
  queue: ChannelQueue,
  signal: AbortSignal | undefined,
): Promise<unknown> | undefined {
  const writers = [...busy].filter((writer) => writer.queue === queue);
  if (writers.length === 0 || signal?.aborted) return undefined;
  let stopListening: (() => void) | undefined;
  return new Promise((resolve, reject) => {
    stopListening = signal && onAbort(signal, () => reject(aborted(signal)));
    Promise.all(writers.map((writer) => writer.catchUp())).then(resolve, reject);
  }).finally(() => stopListening?.());
}

class Writer {
  readonly stream: Writable;
  /** The length of the write that is under way. */
  writing = 0;
  private sent = 0;
  private written: Promise<void> = Promise.resolve();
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
    this.stream = new Writable({
      write: (bytes: Buffer, _encoding, done) => {
        const end = (error: Error | undefined): void => {
          busy.delete(this);
          if (error === undefined) this.sent += bytes.length;
          done(error);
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
  async catchUp(): Promise<void> {
    const goal = this.sent + this.stream.writableLength;
    while (this.sent < goal && busy.has(this)) await this.written;
    if (this.sent >= goal || !(this.stream.destroyed || this.stream.errored)) return;
    throw failure(
      'ERR_CHANNEL_CLOSED',
      `a stream to the channel ${quote(this.queue.layout.name)} was destroyed with bytes unsent. Treat it as cut short.`,
      { cause: this.stream.errored },
    );
  }

  private async send(written: Buffer): Promise<void> {
    const { signal } = this.stopping;
    for (let at = 0; at < written.length; at += this.pieceBytes) {
      const bytes = written.subarray(at, at + this.pieceBytes);
      const allocated = this.allocate(bytes.length, signal);
      const piece = allocated instanceof IoBuffer ? allocated : await allocated;
      try {
        await this.sender.send(piece.putBytes(bytes).flip(), true, signal);
      } finally {
        piece.free();
      }
    }
  }
}
