/** Skips a way of waiting that has not paid, for longer each time that it fails again. */
export class Backoff {
  private skips = 0;
  private penalty = 1;

  constructor(
    private readonly growth: number,
    private readonly maxSkips: number,
  ) {}

  get isDue(): boolean {
    return this.skips === 0;
  }

  skip(): void {
    if (this.skips > 0) this.skips--;
  }

  judge(hasPaid: boolean): void {
    this.skips = hasPaid ? 0 : this.penalty;
    this.penalty = hasPaid ? 1 : Math.min(this.growth * this.penalty, this.maxSkips);
  }
}
