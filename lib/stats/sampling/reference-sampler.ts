import { after } from '../../runtime/time.js';
import { Budget, randomGap } from './budget.js';
import type { PeakWatch } from './peak-watch.js';

const BURST = 512;
const STACKS_PER_MS = 0.25;
/** Past this many references a lease gets only half of the budget, so one hot buffer starves no other. */
const FIRST_REFERENCES = 16;
/** A throttled lease's references look at the clock once in this many, and so do throttled reads of a cache. */
const THROTTLED_GAP = 256;
/** Reads look again after this long too, so that the first after a lull gets a stack. */
const LULL_MS = 10;
const GROWTH_BONUS = 2048;

/** Chooses the references to tracked buffers that get a stack: all of them, while a budget lasts. */
export class ReferenceSampler {
  private readonly budget = new Budget(BURST);
  private untilLook = 0;
  private readsUntilLook = 0;
  private awaitsLull = false;
  /** The most holds that a value has had when it was read. The cache and the reader make two. */
  private mostHolds = 2;
  /** How many stacks may pass the budget. */
  private bonus = 0;

  constructor(private readonly peak: PeakWatch) {}

  /** `earlier` is how many references the lease has had before this one. */
  picks(earlier: number): boolean {
    const isHot = earlier >= FIRST_REFERENCES;
    if (isHot && --this.untilLook > 0) return false;
    this.refill();
    if (!isHot && this.bonus > 0) return this.bonus-- > 0;
    if (this.budget.spend(isHot ? BURST / 2 : 0)) return true;
    if (isHot) this.untilLook = randomGap(THROTTLED_GAP);
    return false;
  }

  /**
   * Whether to track a read of a cache at all. Each is a new lease, so together they count as one hot buffer. A read
   * that is forgotten leaves its value with more `holds` than before, which lifts the throttle.
   */
  followsRead(holds: number): boolean {
    if (holds > this.mostHolds) {
      this.mostHolds = holds;
      this.bonus = GROWTH_BONUS;
    }
    return this.bonus > 0 || (--this.readsUntilLook <= 0 && this.mayPayForRead());
  }

  private mayPayForRead(): boolean {
    this.refill();
    this.readsUntilLook = 0;
    if (this.budget.tokens >= BURST / 2 + 1) return true;
    this.readsUntilLook = randomGap(THROTTLED_GAP);
    if (!this.awaitsLull) after(LULL_MS, () => this.endThrottle());
    this.awaitsLull = true;
    return false;
  }

  private endThrottle(): void {
    this.awaitsLull = false;
    this.readsUntilLook = 0;
  }

  private refill(): void {
    const { budget } = this;
    const now = performance.now();
    budget.refill(now, STACKS_PER_MS);
    if (budget.tokens < 1 && this.peak.look(now)) budget.tokens = BURST;
  }
}
