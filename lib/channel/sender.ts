import { WaitQueue } from '../allocation/wait-queue.js';
import { checkBuffer, type IoBuffer } from '../buffer/io-buffer.js';
import { Flag } from '../buffer/reference.js';
import { aborted, failure, quote } from '../errors.js';
import { inTurn, Spinner } from './pacing.js';
import type { ChannelQueue } from './queue.js';

/** One thread's sends to a channel, which go in the order of their calls. */
export class Sender {
  private readonly waiting: WaitQueue;
  private readonly spinner = new Spinner();

  constructor(private readonly queue: ChannelQueue) {
    this.waiting = new WaitQueue(queue.room);
  }

  trySend(buffer: IoBuffer, transfers: boolean): boolean {
    if (checkBuffer('buffer', buffer)._lease.recycler.store !== this.queue.store) throw this.foreign(buffer);
    if (this.waiting.size > 0) {
      this.queue.checkOpen();
      this.waiting.serve();
      if (this.waiting.size > 0) return false;
    }
    return this.queue.trySend(buffer, transfers);
  }

  sendSync(buffer: IoBuffer, transfers: boolean, timeoutMs: number): boolean {
    return this.trySend(buffer, transfers) || this.block(buffer, transfers, timeoutMs);
  }

  send(buffer: IoBuffer, transfers: boolean, signal: AbortSignal | undefined): Promise<void> {
    if (signal?.aborted) throw aborted(signal);
    return this.trySend(buffer, transfers) ? inTurn(undefined) : this.wait(buffer, transfers, signal);
  }

  private block(buffer: IoBuffer, transfers: boolean, timeoutMs: number): boolean {
    return (
      this.spinner.block(() => this.trySend(buffer, transfers) || undefined, this.queue.room, timeoutMs) ??
      false
    );
  }

  private async wait(buffer: IoBuffer, transfers: boolean, signal: AbortSignal | undefined): Promise<void> {
    const { queue, waiting } = this;
    if (waiting.size === 0 && this.spinner.spin(() => queue.trySend(buffer, transfers) || undefined))
      return inTurn(undefined);
    const own = buffer.duplicate();
    own._flags = (own._flags & ~Flag.Derived) | (buffer._flags & Flag.Derived);
    try {
      const sent = waiting.wait(() => queue.trySend(own, true) || undefined, signal);
      if (transfers) buffer.release();
      await sent;
    } finally {
      own.free();
    }
    return inTurn(undefined);
  }

  private foreign(buffer: IoBuffer): Error {
    const { layout, store } = this.queue;
    return failure(
      'ERR_NOT_SHAREABLE',
      `the channel ${quote(layout.name)} carries only buffers of ${store.label}, and this one is of ` +
        `${buffer._lease.recycler.store?.label ?? 'no allocator'}. Copy it in with ` +
        'channel.allocator.allocateUnsafe(buffer.remaining).putBytes(buffer).flip().',
    );
  }
}
