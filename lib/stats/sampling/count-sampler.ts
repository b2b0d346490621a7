import type { LeakDetection } from '../../layout/ledger.js';
import { chanceWithin, NEVER, randomGap, stackCost } from './budget.js';

const MIN_MEAN_GAP = 16;
const MAX_MEAN_GAP = 65_536;
/** A cheap stack in this time is 0.5% of a thread, and the rest of tracking its buffer can cost as much again. */
const TARGET_MS = 4;

/**
 * Chooses allocations to track by their count. Gaps are random, and their mean follows the pace:
 * a quiet thread tracks many, and a busy one few.
 */
export class CountSampler {
  /** Allocations up to and including the next one whose stack is recorded. */
  untilTracked = 0;
  private meanGap = MIN_MEAN_GAP;
  private lastAt = 0;

  constructor(private readonly mode: LeakDetection) {
    this.untilTracked = this.nextGap();
  }

  /** The chance that it picks the next allocation. */
  get chance(): number {
    return this.mode === 'sampled' ? chanceWithin(1, this.meanGap) : Number(this.mode === 'all');
  }

  /** Counts an allocation. Returns 0 unless it picks it, and then the chance that it had. */
  pick(): number {
    if (--this.untilTracked > 0) return 0;
    const { chance } = this;
    this.untilTracked = this.nextGap();
    return chance;
  }

  private nextGap(): number {
    if (this.mode !== 'sampled') return this.mode === 'all' ? 1 : NEVER;
    const now = performance.now();
    const ideal = (this.meanGap * TARGET_MS * stackCost) / (now - this.lastAt);
    this.lastAt = now;
    // It rises slowly, so that a short burst is still well sampled, and falls only after a real lull.
    if (ideal > this.meanGap) this.meanGap = Math.min(this.meanGap * 1.03, MAX_MEAN_GAP);
    else this.meanGap = Math.max(Math.min(this.meanGap * 0.97, ideal * 16), MIN_MEAN_GAP);
    return randomGap(this.meanGap);
  }
}
