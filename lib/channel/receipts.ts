import { WaitQueue } from '../allocation/wait-queue.js';
import type { ChannelQueue } from './queue.js';

/** A line of waits for this thread's buffers to be received. Each must be for a place no earlier than the last. */
export class Receipts {
  private waiting: WaitQueue | undefined = undefined;

  constructor(private readonly queue: ChannelQueue) {}

  /** With no place, nothing has been sent. */
  async upTo(place: number | undefined, signal: AbortSignal | undefined): Promise<void> {
    if (place === undefined) return;
    this.waiting ??= new WaitQueue([this.queue.newRoomSignal()]);
    await this.waiting.wait(() => this.queue.isReceived(place) || undefined, signal);
  }
}
