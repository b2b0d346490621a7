import { WaitQueue } from '../allocation/wait-queue.js';
import { IoBuffer } from '../buffer/io-buffer.js';
import { Flag } from '../buffer/reference.js';
import { aborted, failure, outOfRange, quote } from '../errors.js';
import { checkStack } from '../ownership/self-repair.js';
import { storeOf } from '../ownership/store.js';
import { type Link, LinkedList } from '../runtime/linked-list.js';
import { turnToAwait } from '../runtime/time.js';
import type { ChannelQueue } from './queue.js';
import { Receipts } from './receipts.js';
import { Room } from './room.js';
import { Spinner } from './spinner.js';
import { checkForUnsent } from './unsent.js';

/** The line of each `send` on this thread that has had to wait, until its promise settles. */
const lines = new LinkedList<WaitQueue>();

/** Whether a `send` on this thread still waits, once those that can go have gone. */
function hasWaitingSend(): boolean {
  if (lines.isEmpty) return false;
  return lines.values().some((line) => {
    line.serve();
    return !line.isEmpty;
  });
}

checkForUnsent(hasWaitingSend);

/** One thread's sends to a channel, which go in the order of their calls. */
export class Sender {
  private readonly waiting: WaitQueue;
  private readonly receipts: Receipts;
  /** Of the last send that waited and then failed. */
  private failure: { error: unknown } | undefined = undefined;
  private readonly spinner = new Spinner();
  private readonly room: Room;

  /** `channel` is kept from being collected, or `attach` would make a second line that overtakes this one. */
  constructor(
    private readonly queue: ChannelQueue,
    readonly channel: object,
  ) {
    this.room = new Room(queue);
    this.receipts = new Receipts(queue);
    this.waiting = new WaitQueue([this.room]);
  }

  trySend(buffer: IoBuffer, transfers: boolean): boolean {
    this.checkCarries(buffer);
    return (this.waiting.isEmpty || this.sendWaiting()) && this.queue.trySend(buffer, transfers);
  }

  sendSync(buffer: IoBuffer, transfers: boolean, timeoutMs: number): boolean {
    return this.trySend(buffer, transfers) || this.block(buffer, transfers, timeoutMs);
  }

  /** `onSent` is called as the buffer is queued, before any other is. */
  send(
    buffer: IoBuffer,
    transfers: boolean,
    signal: AbortSignal | undefined,
    onSent?: () => void,
  ): Promise<void> {
    if (signal?.aborted) throw aborted(signal);
    this.checkCarries(buffer);
    // First, since this can overflow the stack, and must not do so between the move and telling the caller.
    const turn = turnToAwait();
    if (!this.waiting.isEmpty) this.queue.checkOpen();
    else if (this.queue.trySend(buffer, transfers) || this.spin(buffer, transfers)) {
      onSent?.();
      return turn ?? Promise.resolve();
    }
    return this.wait(buffer, transfers, signal, onSent);
  }

  async flush(signal: AbortSignal | undefined): Promise<void> {
    if (signal?.aborted) throw aborted(signal);
    const { failure } = this;
    const awaitReceipt = (): Promise<void> => {
      if (this.failure !== failure) throw this.failure?.error;
      return this.receipts.upTo(this.queue.lastSent(), signal);
    };
    // A flush stands in line, so that it covers the sends that wait now and no later one.
    await (this.waiting.isEmpty ? awaitReceipt() : this.waiting.wait(awaitReceipt, signal));
  }

  private checkCarries(buffer: IoBuffer): void {
    if (!(buffer instanceof IoBuffer))
      throw outOfRange('buffer', 'an IoBuffer, such as channel.allocator.from(bytes) gives', buffer);
    if (buffer._live()._lease.recycler.store !== this.queue.store) throw this.foreign(buffer);
  }

  /** Returns whether all the earlier sends have gone. */
  private sendWaiting(): boolean {
    this.queue.checkOpen();
    if (!this.queue.hasRoom()) return false;
    // They must not fail for this caller's lack of stack.
    checkStack();
    this.waiting.serve();
    return this.waiting.isEmpty;
  }

  private spin(buffer: IoBuffer, transfers: boolean): boolean {
    this.room.noteFull();
    if (this.room.wouldNap) return false;
    return this.spinner.spin(() => this.queue.trySend(buffer, transfers) || undefined) ?? false;
  }

  private block(buffer: IoBuffer, transfers: boolean, timeoutMs: number): boolean {
    const { room } = this;
    const attempt = (): true | undefined => this.trySend(buffer, transfers) || undefined;
    room.noteFull();
    return this.spinner.block(attempt, room, timeoutMs, !room.wouldNap) ?? false;
  }

  private async wait(
    buffer: IoBuffer,
    transfers: boolean,
    signal: AbortSignal | undefined,
    onSent?: () => void,
  ): Promise<void> {
    const own = buffer.duplicate();
    own._flags = (own._flags & ~Flag.Derived) | (buffer._flags & Flag.Derived);
    let link: Link<WaitQueue> | undefined;
    try {
      link = lines.add(this.waiting);
      if (transfers) buffer.release();
      await this.waiting.wait(() => this.retry(own, onSent), signal);
    } catch (error) {
      // The caller's stack may have no room left to clean up in.
      await undefined;
      own.free();
      throw error;
    } finally {
      link?.remove();
    }
  }

  private retry(own: IoBuffer, onSent?: () => void): true | undefined {
    try {
      if (!this.queue.trySend(own._live(), true)) return undefined;
      onSent?.();
      return true;
    } catch (error) {
      this.failure = { error };
      throw error;
    }
  }

  private foreign(buffer: IoBuffer): Error {
    const { layout, store } = this.queue;
    return failure(
      'ERR_NOT_SHAREABLE',
      `the channel ${quote(layout.name)} carries only buffers of ${store.label}, and this one is of ` +
        `${storeOf(buffer._lease)?.label ?? 'no allocator'}. Copy it in with ` +
        'channel.allocator.from(buffer).',
    );
  }
}
