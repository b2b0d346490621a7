import type { LeakDetection } from '../layout/ledger.js';

const MIN_MEAN_GAP = 16;
const MAX_MEAN_GAP = 16_384;
const NEVER = 2 ** 30;
/** A stack costs about 20 µs, so one in this time is about 1% of a thread. */
const TARGET_MS = 2;

/**
 * Chooses the allocations to track. Gaps are random, so they cannot fall into step with a periodic
 * workload, and their mean follows the pace: a quiet thread tracks many, and a busy one few.
 */
export class Sampler {
  /** Allocations up to and including the next one whose stack is recorded. */
  untilTracked = 0;
  private meanGap = MIN_MEAN_GAP;
  private lastAt = 0;

  constructor(private readonly mode: LeakDetection) {
    this.restart();
  }

  restart(): void {
    this.untilTracked = this.nextGap();
  }

  private nextGap(): number {
    if (this.mode !== 'sampled') return this.mode === 'all' ? 1 : NEVER;
    const now = performance.now();
    const ideal = (this.meanGap * TARGET_MS) / (now - this.lastAt);
    this.lastAt = now;
    // It rises slowly, so that a short burst is still well sampled, and falls only after a real lull.
    if (ideal > this.meanGap) this.meanGap = Math.min(this.meanGap * 1.03, MAX_MEAN_GAP);
    else this.meanGap = Math.max(Math.min(this.meanGap * 0.97, ideal * 16), MIN_MEAN_GAP);
    return (1 - Math.log(1 - Math.random()) * this.meanGap) | 0;
  }
}
