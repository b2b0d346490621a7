import { afterChange, loadInOrder, loadWord, notify, setBits, swap, waitForChange } from './atomics.js';

const enum Bit {
  Listening = 1,
  Firing = 2,
  Either = Listening | Firing,
}

/** What a waiter needs of a wake signal. */
export type Wakeable = Pick<WakeSignal, 'onFire' | 'listen' | 'afterFiring' | 'block' | 'fire'>;

/**
 * Tells waiting threads that what they wait for may have come: memory, a buffer, or room in a channel.
 *
 *   | times fired | someone is firing | someone is listening |
 *
 * A waiter listens, then looks, then sleeps. A releaser frees, then checks for a listener.
 * Whichever goes second sees the other. Firing clears the listener's bit, so a dead listener costs
 * one firing. The other bit stays until the sleepers have been notified, so while a firing thread
 * is paused the next releaser fires too. Recovery always fires, for a releaser that was killed.
 */
export class WakeSignal {
  /** Is told at once when this thread fires, which saves its own waiters a trip through the event loop. */
  onFire: (() => void) | undefined = undefined;

  constructor(
    private readonly words: Int32Array,
    private readonly index: number,
  ) {}

  /** Returns a token for `hasFired`, `afterFiring` and `block`. */
  listen(): number {
    return setBits(this.words, this.index, Bit.Listening);
  }

  hasFired(since: number): boolean {
    return loadWord(this.words, this.index) !== since;
  }

  /** Does not keep the process alive, but holds on to `callback` until the next firing. */
  afterFiring(since: number, callback: () => void): void {
    afterChange(this.words, this.index, since, callback);
  }

  block(since: number, timeoutMs: number): void {
    waitForChange(this.words, this.index, since, timeoutMs);
  }

  /** Ask just after the store that frees something. */
  isAwaited(): boolean {
    return (loadInOrder(this.words, this.index) & Bit.Either) !== 0;
  }

  fireIfAwaited(): void {
    if (this.isAwaited()) this.fire();
  }

  fire(): void {
    const { words, index } = this;
    const seen = loadWord(words, index);
    const fired = ((seen | Bit.Either) + 1) | 0;
    // If this fails, the word has changed all the same, so nobody who listened earlier falls asleep.
    const isMine = swap(words, index, seen, fired | Bit.Firing);
    notify(words, index);
    if (isMine) swap(words, index, fired | Bit.Firing, fired);
    this.onFire?.();
  }
}
