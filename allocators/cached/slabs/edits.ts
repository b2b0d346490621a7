import { isMainThread } from 'node:worker_threads';
import { loadInOrder, loadWord, storeInOrder, swap, waitForChange } from '../../../lib/layout/atomics.js';
import { LINE_WORDS } from '../../../lib/layout/ledger.js';
import { type Editor, PURGER } from '../pool/layout.js';

const enum Field {
  /** The seat's holder plus one, while it is in the middle of an edit. */
  Editor,
  /** Goes up when an edit begins, and again when it ends. */
  Steps,
}

/** Long enough for a thread that is running to finish a slab. */
const SPINS = 500;
const MIN_NAP_MS = 1 / 16;
const MAX_NAP_MS = 2;

/**
 * An _edit_ makes, dissolves or purges a slab, whose memory is meanwhile neither free nor in use. Each seat
 * says when it is editing. A thread that finds no room then knows to look again, and recovery
 * knows whether it has to search the pages.
 */
export class SlabEdits {
  /**
   * How long one allocation may sleep for threads that are waiting for a core. One may be dead
   * instead, and the main thread has to get back to its event loop to hear of that.
   */
  static patienceMs = isMainThread ? 50 : 250;
  private readonly own: number;
  /** For each seat that has been waited on in vain, its steps at the time. */
  private readonly stalled = new Map<number, number>();

  constructor(
    private readonly words: Int32Array,
    private readonly editor: Editor,
  ) {
    this.own = editor.seat * LINE_WORDS;
  }

  /** These writes are plain, since the atomic step that follows publishes them. */
  begin(): void {
    this.words[this.own + Field.Editor] = this.editor.holder + 1;
    this.words[this.own + Field.Steps]++;
  }

  end(): void {
    const { words, own } = this;
    storeInOrder(words, own + Field.Steps, words[own + Field.Steps] + 1);
    storeInOrder(words, own + Field.Editor, 0);
  }

  isUnderWay({ seat, holder }: Editor): boolean {
    return this.words[seat * LINE_WORDS + Field.Editor] === holder + 1;
  }

  endFor({ seat, holder }: Editor): void {
    swap(this.words, seat * LINE_WORDS + Field.Editor, holder + 1, 0);
  }

  /** A number that changes whenever another thread begins or ends an edit. */
  stepsOfOthers(seats: number): number {
    let sum = loadInOrder(this.words, PURGER.seat * LINE_WORDS + Field.Steps);
    for (let at = 0; at < seats * LINE_WORDS; at += LINE_WORDS) {
      if (at !== this.own) sum = (sum + loadInOrder(this.words, at + Field.Steps)) | 0;
    }
    return sum;
  }

  /** Lets the edits that are under way end. Returns how long it slept, which is at most `limitMs`. */
  awaitEnds(seats: number, limitMs: number): number {
    let sleptMs = this.awaitEnd(PURGER.seat, limitMs);
    for (let seat = 0; seat < seats; seat++) sleptMs += this.awaitEnd(seat, limitMs - sleptMs);
    return sleptMs;
  }

  /** The wait polls, so that ending an edit costs no atomic step. */
  private awaitEnd(seat: number, limitMs: number): number {
    const { words } = this;
    const at = seat * LINE_WORDS;
    const steps = loadInOrder(words, at + Field.Steps);
    if (limitMs <= 0 || loadInOrder(words, at + Field.Editor) === 0 || this.stalled.get(seat) === steps)
      return 0;
    let sleptMs = 0;
    for (let looks = 0; sleptMs < limitMs; looks++) {
      if (loadWord(words, at + Field.Steps) !== steps || loadWord(words, at + Field.Editor) === 0)
        return sleptMs;
      if (looks < SPINS) continue;
      const napMs = Math.min(Math.max(sleptMs, MIN_NAP_MS), MAX_NAP_MS, limitMs - sleptMs);
      waitForChange(words, at + Field.Steps, steps, napMs);
      sleptMs += napMs;
    }
    this.stalled.set(seat, steps);
    return sleptMs;
  }
}
