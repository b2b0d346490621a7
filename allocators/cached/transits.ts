import { loadWord, notify, storeWord, swap, waitForChange } from '../../lib/layout/atomics.js';
import { LINE_WORDS } from '../../lib/layout/ledger.js';
import { type Editor, PURGER } from './layout.js';

const enum Field {
  /** The holder plus one, while it is in the middle of one. */
  Editor,
  Steps,
}

/** A batch takes well under a millisecond, but the main thread may be waiting for a core. */
const PURGE_PATIENCE_MS = 250;

/**
 * While a slab is being made, dissolved or purged, its memory is neither free nor in use. Each seat
 * says when it is doing so. A thread that finds no room then knows to look again, and recovery
 * knows whether it has to search the pages.
 */
export class Transits {
  /** How often to read another seat, about a millisecond's worth, before taking its thread for stopped. */
  static patience = 100_000;
  private readonly own: number;
  /** A sum that has been waited on in vain, and is not worth waiting on again. */
  private stalledAt: number | undefined = undefined;

  constructor(
    private readonly words: Int32Array,
    private readonly editor: Editor,
  ) {
    this.own = editor.seat * LINE_WORDS;
  }

  /** Plain writes: the atomic step that follows publishes them. */
  begin(): void {
    this.words[this.own + Field.Editor] = this.editor.holder + 1;
    this.words[this.own + Field.Steps]++;
  }

  end(): void {
    const { words, own } = this;
    words[own + Field.Steps]++;
    if (this.editor !== PURGER) words[own + Field.Editor] = 0;
    else {
      storeWord(words, own + Field.Editor, 0);
      notify(words, own + Field.Editor);
    }
  }

  isUnderWay({ seat, holder }: Editor): boolean {
    return this.words[seat * LINE_WORDS + Field.Editor] === holder + 1;
  }

  endFor({ seat, holder }: Editor): void {
    swap(this.words, seat * LINE_WORDS + Field.Editor, holder + 1, 0);
  }

  /** Changes whenever another thread begins or ends one. */
  sum(seats: number): number {
    let sum = this.words[PURGER.seat * LINE_WORDS + Field.Steps];
    for (let at = 0; at < seats * LINE_WORDS; at += LINE_WORDS) {
      if (at !== this.own) sum = (sum + this.words[at + Field.Steps]) | 0;
    }
    return sum;
  }

  /** Gives those that are under way a moment to end. Returns whether any has begun or ended since `before`. */
  haveMoved(before: number, seats: number): boolean {
    if (this.sum(seats) === before && this.stalledAt !== before) this.waitBriefly(seats);
    this.stalledAt = before;
    return this.sum(seats) !== before;
  }

  private waitBriefly(seats: number): void {
    const { words } = this;
    if (this.isUnderWay(PURGER)) {
      waitForChange(words, PURGER.seat * LINE_WORDS + Field.Editor, PURGER.holder + 1, PURGE_PATIENCE_MS);
    }
    for (let at = 0, reads = Transits.patience; at < seats * LINE_WORDS; at += LINE_WORDS) {
      while (reads > 0 && loadWord(words, at + Field.Editor) !== 0) reads--;
    }
  }
}
