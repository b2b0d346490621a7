import { Budget, randomGap } from './budget.js';
import type { PeakWatch } from './peak-watch.js';

const BURST = 512;
const STACKS_PER_MS = 0.25;
/** Past this many references a lease gets only half of the budget, so one hot buffer starves no other. */
const FIRST_REFERENCES = 16;
/** A throttled lease's references look at the clock once in this many. */
const THROTTLED_GAP = 256;

/** Chooses the references to tracked buffers that get a stack: all of them, while a budget lasts. */
export class ReferenceSampler {
  private readonly budget = new Budget(BURST);
  private untilLook = 0;

  constructor(private readonly peak: PeakWatch) {}

  /** `earlier` is how many references the lease has had before this one. */
  picks(earlier: number): boolean {
    const { budget } = this;
    const isHot = earlier >= FIRST_REFERENCES;
    if (isHot && --this.untilLook > 0) return false;
    const now = performance.now();
    budget.refill(now, STACKS_PER_MS);
    if (budget.tokens < 1 && this.peak.look(now)) budget.tokens = BURST;
    if (budget.spend(isHot ? BURST / 2 : 0)) return true;
    if (isHot) this.untilLook = randomGap(THROTTLED_GAP);
    return false;
  }
}
