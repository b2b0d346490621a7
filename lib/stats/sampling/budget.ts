/** What a stack costs in a tight loop, so that one in every 2 ms is 1% of a thread. */
const CHEAP_STACK_MS = 0.02;
const MAX_STACK_COST = 16;

/** What this thread's stacks have cost, in cheap ones. In a server, with cold caches and deep stacks, it is about five. */
export let stackCost = 1;

export function noteStackCost(ms: number): void {
  stackCost += (Math.min(Math.max(ms / CHEAP_STACK_MS, 1), MAX_STACK_COST) - stackCost) / 32;
}

/** A token bucket of stacks. Its rate is in cheap ones. */
export class Budget {
  tokens: number;
  refilledAt = 0;
  private perMs = 0;

  constructor(readonly burst: number) {
    this.tokens = burst;
  }

  refill(now: number, perMs: number): void {
    this.perMs = perMs;
    this.tokens = this.tokensAt(now);
    this.refilledAt = now;
  }

  /** What a refill at the last rate would leave. */
  tokensAt(now: number): number {
    // A test's fake clock may run backwards.
    return Math.min(this.tokens + Math.max(now - this.refilledAt, 0) * (this.perMs / stackCost), this.burst);
  }

  /** Takes a token, if that leaves at least `reserve`. */
  spend(reserve = 0): boolean {
    if (this.tokens < reserve + 1) return false;
    this.tokens--;
    return true;
  }
}

/** A gap with no memory, so that samples cannot fall into step with a periodic workload. */
export function randomGap(mean: number): number {
  return Math.min(1 - Math.log(1 - Math.random()) * mean, NEVER) | 0;
}

/** The chance that a `randomGap` with this mean ends within the next `length`. */
export function chanceWithin(length: number, mean: number): number {
  return -Math.expm1(-length / mean);
}

/** The longest gap. It is a small integer to V8, so counting it down makes no garbage. */
export const NEVER = 2 ** 30 - 1;
