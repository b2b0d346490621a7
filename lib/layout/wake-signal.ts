import { afterChange, load, loadAfterStore, notify, setBits, swap } from './atomics.js';
import { Signal } from './ledger.js';

const enum Bit {
  Listening = 1,
}

/**
 * Tells waiting threads that memory may have come free.
 *
 *   | rings so far | someone is listening |
 *
 * A waiter listens, then looks for memory, then sleeps. A releaser frees, then checks for a
 * listener. Whichever goes second sees the other. A ring clears the bit, so a dead listener costs
 * one ring; recovery always rings, so a ringer that was killed half way loses none.
 */
export class Bell {
  constructor(private readonly signals: Int32Array) {}

  /** Returns a token for `hasRung` and `afterRing`. */
  listen(): number {
    return setBits(this.signals, Signal.Bell, Bit.Listening);
  }

  hasRung(since: number): boolean {
    return load(this.signals, Signal.Bell) !== since;
  }

  /** Does not keep the process alive, but holds on to `callback` until the next ring. */
  afterRing(since: number, callback: () => void): void {
    afterChange(this.signals, Signal.Bell, since, callback);
  }

  /** Call just after the store that frees something. */
  ringIfHeard(): void {
    if ((loadAfterStore(this.signals, Signal.Bell) & Bit.Listening) !== 0) this.ring();
  }

  ring(): void {
    const seen = load(this.signals, Signal.Bell);
    swap(this.signals, Signal.Bell, seen, ((seen | Bit.Listening) + 1) | 0);
    notify(this.signals, Signal.Bell);
  }
}
