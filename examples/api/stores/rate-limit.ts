import type { ClientRateLimitInfo, Options, Store } from 'express-rate-limit';
import type { SharedCache } from 'slabpool';

/** A store for express-rate-limit: `rateLimit({ store: new RateLimitStore(cache), … })` on each thread. */
export class RateLimitStore implements Store {
  private windowMs = 60_000;

  /** Give each limit on one cache a `prefix` of its own. */
  constructor(
    private readonly cache: SharedCache,
    readonly prefix = 'requests:',
  ) {}

  init({ windowMs }: Options): void {
    this.windowMs = windowMs;
  }

  get(client: string): ClientRateLimitInfo | undefined {
    const text = this.cache.getText(this.prefix + client);
    return text === undefined ? undefined : this.infoOf(client, Number(text));
  }

  increment(client: string): ClientRateLimitInfo {
    return this.infoOf(client, this.cache.increment(this.prefix + client, 1, { ttlMs: this.windowMs }));
  }

  /** `increment` by −1 would start a new window below zero, if the last has just ended. */
  decrement(client: string): void {
    this.cache.update(
      this.prefix + client,
      (count) => count && `${Math.max(Number(count.getText()) - 1, 0)}`,
    );
  }

  resetKey(client: string): void {
    this.cache.delete(this.prefix + client);
  }

  private infoOf(client: string, totalHits: number): ClientRateLimitInfo {
    return {
      totalHits,
      resetTime: new Date(Date.now() + (this.cache.info(this.prefix + client)?.ttlMs ?? 0)),
    };
  }
}
