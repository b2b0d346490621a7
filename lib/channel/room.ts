import type { Wakeable } from '../layout/wake-signal.js';
import type { ChannelQueue } from './queue.js';

/** Half of a ring this deep outlasts a wake-up. */
const DEEP = 256;
const NAP_MS = 4;
const MAX_SKIPPED_NAPS = 4096;
/** No token of a wake signal is even, since it has the listener's bit. */
const NAP = 0;

/**
 * How a sender waits for room. Waking it for each slot costs the receiver, which is the slower side, a system
 * call and often its core. So the sender of a deep ring first _naps_: it sleeps until the ring is half empty, or
 * for a short time. If that frees next to nothing, it goes back to being woken for each slot, for a while.
 */
export class Room implements Wakeable {
  private skips: number;
  private penalty = 1;

  constructor(private readonly queue: ChannelQueue) {
    this.skips = queue.layout.capacity >= DEEP ? 0 : Number.POSITIVE_INFINITY;
  }

  get wouldNap(): boolean {
    return this.skips === 0;
  }

  set onFire(callback: (() => void) | undefined) {
    this.queue.room.onFire = callback;
  }

  /** Call for each send that finds the ring full. */
  noteFull(): void {
    if (this.skips > 0) this.skips--;
  }

  listen(): number {
    return this.wouldNap ? NAP : this.queue.room.listen();
  }

  block(since: number, timeoutMs: number): void {
    if (since !== NAP) this.queue.room.block(since, timeoutMs);
    else {
      this.queue.ring.nap(Math.min(timeoutMs, NAP_MS));
      this.judgeNap();
    }
  }

  afterFiring(since: number, callback: () => void): void {
    if (since !== NAP) this.queue.room.afterFiring(since, callback);
    else
      void this.queue.ring
        .napAsync(NAP_MS)
        .then(() => this.judgeNap())
        .then(callback);
  }

  fire(): void {
    this.queue.room.fire();
  }

  private judgeNap(): void {
    const hasPaid = this.queue.ring.freeSlots() >= DEEP / 16;
    this.skips = hasPaid ? 0 : this.penalty;
    this.penalty = hasPaid ? 1 : Math.min(8 * this.penalty, MAX_SKIPPED_NAPS);
  }
}
