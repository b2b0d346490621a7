import { formatBytes, warnOfCallback } from '../errors.js';
import { MAX_SITES } from '../layout/ledger.js';
import type { Lease } from '../ownership/lease.js';
import { Absent, type Hold } from '../ownership/lease.js';
import type { Store } from '../ownership/store.js';
import { Sampler } from './sampler.js';
import { SiteTable } from './site-table.js';
import { captureStack, tidyStack } from './stacks.js';

/** Live buffers that have the same allocation site, holder and state. */
export interface Leak {
  count: number;
  bytes: number;
  /** The thread that holds them, or that made their handles. */
  threadId: number;
  /** `collected` means that the garbage collector took them before they were released. */
  state: 'held' | 'in-flight' | 'collected';
  /** Where they were allocated, if they are tracked. */
  stack?: string;
  /** The age of the oldest, if they are tracked. */
  ageMs?: number;
}

/** The site of an allocation that has no stack. */
export const UNTRACKED = -1;

/** A trace is one double, so that it is written whole: the time, then the site plus one. */
const SITE_VALUES = 2 * MAX_SITES;

/** Records where a thread's allocations were made, and reports those that are collected unreleased. */
export class Tracker {
  readonly sites: SiteTable;
  readonly sampler: Sampler;
  private readonly traces: Float64Array;
  private readonly warnedOf = new Set<number>();

  constructor(
    private readonly store: Store,
    private readonly onLeak: ((leak: Leak) => void) | undefined,
  ) {
    this.sites = new SiteTable(store.ledger);
    this.sampler = new Sampler(store.ledger.leakDetection);
    this.traces = store.ledger.sections.traces;
    store.onCollected = (hold) => this.report(hold);
  }

  /** Call once for each allocation. If it is one to track, returns the site that called `entry`. */
  sample(entry: CallableFunction): number {
    return --this.sampler.untilTracked > 0 ? UNTRACKED : this.capture(entry);
  }

  private capture(entry: CallableFunction): number {
    this.sampler.restart();
    if (this.store.ledger.leakDetection === 'off') return UNTRACKED;
    return this.sites.intern(captureStack(entry), tidyStack);
  }

  track(lease: Lease, site: number): void {
    if (lease.chunk === Absent.Chunk) return;
    this.traces[lease.chunk] = this.clock() * SITE_VALUES + site + 1;
    lease.watch();
  }

  siteOf(chunk: number): number {
    return (this.traces[chunk] % SITE_VALUES) - 1;
  }

  ageOf(chunk: number): number {
    return Math.max(this.clock() - Math.floor(this.traces[chunk] / SITE_VALUES), 0);
  }

  private report({ chunk }: Hold): void {
    const site = this.siteOf(chunk);
    if (site === UNTRACKED) return;
    const { store, onLeak } = this;
    const { threadId } = store.threads;
    const bytes = store.sizeOf(chunk);
    const stack = this.sites.textOf(site);
    if (onLeak !== undefined) {
      try {
        onLeak({ count: 1, bytes, threadId, state: 'collected', stack, ageMs: this.ageOf(chunk) });
      } catch (error) {
        warnOfCallback(`onLeak of ${store.label}`, error);
      }
    } else if (store.isPooled && !this.warnedOf.has(site)) {
      this.warnedOf.add(site);
      process.emitWarning(
        `a buffer of ${formatBytes(bytes)} from ${store.label} was collected on thread ${threadId} without a ` +
          `release, so the pool cannot reuse it. Release it, or declare it with "using". Allocated\n${stack}`,
        { type: 'SlabpoolWarning', code: 'SLABPOOL_LEAK' },
      );
    }
  }

  private clock(): number {
    return Math.max(Date.now() - this.store.ledger.createdAt, 0);
  }
}
