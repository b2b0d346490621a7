/**
 * Chooses the allocations to track, in two ways. By count, gaps follow the pace, so a quiet thread tracks many and
 * a busy one few. By bytes is as in tcmalloc. There, a stack for every 2 MiB is cheap; here an allocation of
 * any size is quick, so the rate must have a ceiling, and the ceiling must not hide a leak:
 *
 *   - each doubling of size has its own countdown and budget, so churn throttles only its own size;
 *   - growth of the live bytes lifts the ceiling, for a leak in the very size that churns.
 */
import type { LeakDetection } from '../../layout/ledger.js';
import { Budget, chanceWithin, NEVER, randomGap, stackCost } from './budget.js';
import type { PeakWatch } from './peak-watch.js';

const MIN_MEAN_COUNT = 16;
const MAX_MEAN_COUNT = 65_536;
/** A cheap stack in this time is 0.5% of a thread, and the rest of tracking its buffer can cost as much again. */
const TARGET_MS = 4;
/** 16 MiB pass without a sample once in e⁸, or 3,000, times. */
const MEAN_GAP = 2 ** 21;
/** One for each result of `Math.clz32`. */
const DOUBLINGS = 33;
const BURST = 128;
/** For all sizes together. Those that have been sampled within `ACTIVE_MS` share it equally. */
const STACKS_PER_MS = 0.25;
const ACTIVE_MS = 1000;
const GROWTH_BONUS = 2048;
/** A throttled size leaves the fast path once in this many allocations, to look at the clock. */
const THROTTLED_ALLOCATIONS = 2048;

/** A few buffers as large as the mean gap make a whole leak, so none of them is left to chance. */
function isLarge(doubling: number): boolean {
  return doubling <= Math.clz32(MEAN_GAP);
}

export class AllocationSampler {
  /** Allocations up to and including the next one that is picked by count. */
  private countLeft = 0;
  private meanCount = MIN_MEAN_COUNT;
  private countedAt = 0;
  /** Bytes until the next sample, indexed by `Math.clz32(size)`. */
  private readonly bytesLeft = new Int32Array(DOUBLINGS);
  /** The mean that each of those gaps was drawn with. */
  private readonly meanGaps = new Float64Array(DOUBLINGS);
  private readonly budgets: Array<Budget | undefined> = new Array(DOUBLINGS).fill(undefined);
  /** A bit for each doubling whose gap is stretched. */
  private throttled = 0;
  private bonus = 0;

  constructor(
    private readonly level: LeakDetection,
    private readonly peak: PeakWatch,
  ) {
    if (level !== 'sampled') return;
    // The first use of `performance` loads perf_hooks, which a thread that only receives never needs.
    this.drawCount(0);
    for (let doubling = 0; doubling < DOUBLINGS; doubling++) this.drawGap(doubling, MEAN_GAP);
  }

  /** For a fast path: counts an allocation that is sure not to be picked. If this says no, call `pick`. */
  passesOver(size: number): boolean {
    const doubling = Math.clz32(size);
    const bytesLeft = this.bytesLeft[doubling] - size;
    if (bytesLeft <= 0 || this.countLeft <= 1) return false;
    this.countLeft--;
    this.bytesLeft[doubling] = bytesLeft;
    return true;
  }

  /** Counts an allocation. Returns 0 unless it picks it, and then the chance that it had. */
  pick(size: number): number {
    if (this.level === 'off') this.countLeft = this.bytesLeft[Math.clz32(size)] = NEVER;
    if (this.level !== 'sampled') return Number(this.level === 'all');
    const { meanCount } = this;
    const isCounted = --this.countLeft <= 0;
    if (isCounted) this.drawCount(performance.now());
    const byBytes = this.pickByBytes(size);
    if (!isCounted && byBytes === 0) return 0;
    // The way that passed it over might have picked it too.
    return 1 - (1 - chanceWithin(1, meanCount)) * (1 - (byBytes || this.chanceByBytes(size)));
  }

  /** There is no chance while the stack could not be paid for. */
  chanceByBytes(size: number): number {
    const tokens = this.budgets[Math.clz32(size)]?.tokensAt(performance.now()) ?? BURST;
    return tokens >= 1 || this.bonus > 0 ? this.chanceOfGapEnding(size) : 0;
  }

  pickByBytes(size: number): number {
    const { bytesLeft, peak } = this;
    const doubling = Math.clz32(size);
    // A leak uses up the spare chunks, so it comes this way long before a stretched gap ends.
    if (this.throttled !== 0 && peak.isLikely && peak.look(performance.now())) this.restoreRate();
    if (size < bytesLeft[doubling]) {
      bytesLeft[doubling] -= size;
      return 0;
    }
    const chance = this.chanceOfGapEnding(size);
    const now = performance.now();
    if (peak.look(now)) this.restoreRate();
    const isPaid = this.budgetOf(doubling, now).spend() || this.spendBonus();
    this.throttled = isPaid ? this.throttled & ~(1 << doubling) : this.throttled | (1 << doubling);
    this.drawGap(doubling, isPaid ? MEAN_GAP : Math.max(MEAN_GAP, THROTTLED_ALLOCATIONS * size));
    return isPaid ? chance : 0;
  }

  private drawCount(now: number): void {
    const ideal = (this.meanCount * TARGET_MS * stackCost) / (now - this.countedAt);
    this.countedAt = now;
    // The mean rises slowly, so that a short burst is still well sampled, and falls only after a real lull.
    if (ideal > this.meanCount) this.meanCount = Math.min(this.meanCount * 1.03, MAX_MEAN_COUNT);
    else this.meanCount = Math.max(Math.min(this.meanCount * 0.97, ideal * 16), MIN_MEAN_COUNT);
    this.countLeft = randomGap(this.meanCount);
  }

  private drawGap(doubling: number, mean: number): void {
    this.bytesLeft[doubling] = isLarge(doubling) ? 1 : randomGap(mean);
    this.meanGaps[doubling] = mean;
  }

  private chanceOfGapEnding(size: number): number {
    const doubling = Math.clz32(size);
    return isLarge(doubling) ? 1 : chanceWithin(size, this.meanGaps[doubling]);
  }

  private budgetOf(doubling: number, now: number): Budget {
    const { budgets } = this;
    budgets[doubling] ??= new Budget(BURST);
    const own = budgets[doubling];
    let sharers = 1;
    for (const other of budgets) {
      if (other !== undefined && other !== own && Math.abs(now - other.refilledAt) < ACTIVE_MS) sharers++;
    }
    own.refill(now, STACKS_PER_MS / sharers);
    return own;
  }

  private spendBonus(): boolean {
    if (this.bonus === 0) return false;
    this.bonus--;
    return true;
  }

  private restoreRate(): void {
    this.bonus = GROWTH_BONUS;
    for (let doubling = 0; this.throttled !== 0; doubling++, this.throttled >>>= 1) {
      if (this.throttled & 1) this.drawGap(doubling, MEAN_GAP);
    }
  }
}
