import type { Wakeable } from '../layout/wake-signal.js';
import { Backoff } from './backoff.js';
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
  private readonly backoff = new Backoff(8, MAX_SKIPPED_NAPS);

  constructor(private readonly queue: ChannelQueue) {}

  get wouldNap(): boolean {
    return this.queue.layout.capacity >= DEEP && this.backoff.isDue;
  }

  set onFire(callback: (() => void) | undefined) {
    this.queue.room.onFire = callback;
  }

  /** Call for each send that finds the ring full. */
  noteFull(): void {
    this.backoff.skip();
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
    this.backoff.judge(this.queue.ring.freeSlots() >= DEEP / 16);
  }
}
