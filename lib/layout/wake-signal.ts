import { afterChange, loadAfterStore, loadWord, notify, setBits, swap } from './atomics.js';
import { Signal } from './ledger.js';

const enum Bit {
  Listening = 1,
}

/**
 * Tells waiting threads that memory may have come free.
 *
 *   | times fired | someone is listening |
 *
 * A waiter listens, then looks for memory, then sleeps. A releaser frees, then checks for a
 * listener. Whichever goes second sees the other. Firing clears the bit, so a dead listener costs
 * one firing; recovery always fires, so a releaser that was killed half way loses no wake-up.
 */
export class WakeSignal {
  constructor(private readonly signals: Int32Array) {}

  /** Returns a token for `hasFired` and `afterFiring`. */
  listen(): number {
    return setBits(this.signals, Signal.Wake, Bit.Listening);
  }

  hasFired(since: number): boolean {
    return loadWord(this.signals, Signal.Wake) !== since;
  }

  /** Does not keep the process alive, but holds on to `callback` until the next firing. */
  afterFiring(since: number, callback: () => void): void {
    afterChange(this.signals, Signal.Wake, since, callback);
  }

  /** Call just after the store that frees something. */
  fireIfAwaited(): void {
    if ((loadAfterStore(this.signals, Signal.Wake) & Bit.Listening) !== 0) this.fire();
  }

  fire(): void {
    const seen = loadWord(this.signals, Signal.Wake);
    swap(this.signals, Signal.Wake, seen, ((seen | Bit.Listening) + 1) | 0);
    notify(this.signals, Signal.Wake);
  }
}
