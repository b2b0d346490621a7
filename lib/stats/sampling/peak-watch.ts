import { Counter, type SeatTable } from '../../threads/seat-table.js';

const MIN_STEP = 2 ** 19;
const WINDOW_MS = 5000;

/**
 * Notices when an allocator's live bytes pass their recent peak, as they do under a leak and do not
 * under churn. A load that swings sets new peaks by chance, so it must pass by half of its swing.
 * It reads running totals, which are hints: a wrong answer only changes how many stacks are taken.
 */
export class PeakWatch {
  private mark = 0;
  private swing = 0;
  private windowPeak = 0;
  private windowSwing = 0;
  private windowEnd = 0;
  private ownBytes = 0;

  constructor(private readonly threads: SeatTable) {}

  /** Whether a look is worth its cost. This reads no other thread's cache lines. */
  get isLikely(): boolean {
    return this.threads.counters[Counter.NetBytes] - this.ownBytes >= MIN_STEP;
  }

  /** True once for each step past the peak. */
  look(now: number): boolean {
    const live = this.threads.total(Counter.NetBytes);
    this.ownBytes = this.threads.counters[Counter.NetBytes];
    // A test's fake clock may have run ahead.
    if (now >= this.windowEnd || now < this.windowEnd - WINDOW_MS) this.startWindow(now);
    this.windowPeak = Math.max(this.windowPeak, live);
    this.windowSwing = Math.max(this.windowSwing, this.windowPeak - live);
    if (live < this.mark + Math.max(MIN_STEP, this.swing / 2, this.windowSwing / 2)) return false;
    this.mark = live;
    return true;
  }

  /** Forgets all but the window that has just ended, so that an old peak cannot hide a new leak. */
  private startWindow(now: number): void {
    const isRecent = Math.abs(now - this.windowEnd) < WINDOW_MS;
    this.mark = isRecent ? Math.min(this.mark, this.windowPeak) : 0;
    this.swing = isRecent ? this.windowSwing : 0;
    this.windowPeak = this.windowSwing = 0;
    this.windowEnd = now + WINDOW_MS;
  }
}
