import { formatBytes, warn, warnOfCallback } from '../../errors.js';
import { MAX_SITES } from '../../layout/ledger.js';
import { Absent, type Lease, type WatchedHold } from '../../ownership/lease.js';
import { LeaseReferences, type SiteSource, UNTRACKED } from '../../ownership/lease-references.js';
import { holdsOf } from '../../ownership/record-table.js';
import type { ReferenceEntry } from '../../ownership/reference-table.js';
import { type Store, storeOf } from '../../ownership/store.js';
import { now } from '../../runtime/clock.js';
import { AllocationSampler } from './allocation-sampler.js';
import { noteStackCost } from './budget.js';
import { describeSites, type HeldReference, mergeReferences } from './held-reference.js';
import { PeakWatch } from './peak-watch.js';
import { ReferenceSampler } from './reference-sampler.js';
import { SiteTable } from './site-table.js';
import { captureStack, tidyStack } from './stacks.js';
import { packSample, packTrace, siteOf, timeOf, withSite } from './trace.js';

/** Live buffers that have the same allocation site, holder and state. */
export interface Leak {
  count: number;
  bytes: number;
  /** Only at the level `sampled`: the live bytes that the row stands for. With no `stack`, those that no sample explains. */
  estimatedBytes?: number;
  /** The thread that holds them, or that made their handles. */
  threadId: number;
  /** `collected` means that the garbage collector took them before they were released. */
  state: 'held' | 'in-flight' | 'collected';
  /** Where they were allocated, if they are tracked. */
  stack?: string;
  /** The age of the oldest, if they are tracked. */
  ageMs?: number;
  /** Where references that are still held were taken, after the allocation. Absent if none is known. */
  references?: HeldReference[];
  /** Present if only a `SharedCache` holds them. `threadId` is then the thread that set them. */
  cached?: true;
}

const MAX_WARNINGS = 2 * MAX_SITES;

/** Records where a thread allocates and takes references, and reports what is collected unreleased. */
export class Tracker implements SiteSource {
  readonly sites: SiteTable;
  private readonly sampler: AllocationSampler;
  /** Absent if every reference is recorded. */
  private readonly referenceSampler: ReferenceSampler | undefined;
  private readonly traces: Float64Array;
  private readonly warnedOf = new Set<string>();

  constructor(
    private readonly store: Store,
    private readonly onLeak: ((leak: Leak) => void) | undefined,
  ) {
    const { ledger, threads } = store;
    const isSampled = ledger.leakDetection === 'sampled';
    this.sites = new SiteTable(ledger);
    this.sampler = new AllocationSampler(ledger.leakDetection, new PeakWatch(threads));
    this.referenceSampler = isSampled ? new ReferenceSampler(new PeakWatch(threads)) : undefined;
    this.traces = ledger.sections.traces;
    store.onCollected = (hold) => this.report(hold);
    store.onTrackedReceived = (lease, isRead) => {
      if (!isRead || this.referenceSampler?.followsRead(holdsOf(store.chunks[lease.chunk])) !== false)
        this.follow(lease);
    };
  }

  /** For a fast path: counts an allocation that is sure to be untracked. If this says no, call `sample`. */
  passesOver(size: number): boolean {
    return this.sampler.passesOver(size);
  }

  /** Counts an allocation. Returns `UNTRACKED`, or a sample for `track` with the site that called `entry`. */
  sample(size: number, entry: CallableFunction): number {
    const chance = this.sampler.pick(size);
    return chance === 0 ? UNTRACKED : packSample(this.capture(entry), chance);
  }

  track(lease: Lease, sample: number): void {
    if (lease.chunk === Absent.Chunk) return;
    this.traces[lease.chunk] = packTrace(sample, this.clock());
    this.follow(lease);
  }

  /** Moves a new buffer's site to the caller that awaits it, who was not on the stack when it was allocated. */
  moveSite(lease: Lease): void {
    if (lease.references === undefined || storeOf(lease) !== this.store) return;
    try {
      const site = this.capture(Tracker.prototype.moveSite);
      this.traces[lease.chunk] = withSite(this.traces[lease.chunk], site);
    } catch {
      // The buffer must reach its owner whatever a formatter throws.
    }
  }

  referenceSite(earlier: number, siteText?: string): number {
    try {
      if (this.referenceSampler?.picks(earlier) === false) return UNTRACKED;
      return siteText === undefined
        ? this.capture(Tracker.prototype.referenceSite)
        : this.sites.intern(siteText, String);
    } catch {
      // The reference has been taken, and must reach its owner whatever a formatter throws.
      return UNTRACKED;
    }
  }

  /** Whether an entry belongs to the allocation that its chunk has now. */
  isCurrent({ chunk, trace }: ReferenceEntry): boolean {
    return this.traces[chunk] === trace;
  }

  referencesOf(entries: ReferenceEntry[]): HeldReference[] {
    const { threads } = this.store;
    return mergeReferences(
      entries.map(({ kind, holder, site }) => ({
        kind,
        count: 1,
        threadId: threads.threadIdOf(holder),
        stack: this.sites.textOf(site),
      })),
    );
  }

  ageOf(trace: number): number {
    return Math.max(this.clock() - timeOf(trace), 0);
  }

  private capture(entry: CallableFunction): number {
    const started = performance.now();
    const site = this.sites.intern(captureStack(entry), tidyStack);
    noteStackCost(performance.now() - started);
    return site;
  }

  private follow(lease: Lease): void {
    lease.references = new LeaseReferences(this, this.store.references, lease.chunk);
    lease.watch();
  }

  private report({ chunk, references: held }: WatchedHold): void {
    const trace = this.traces[chunk];
    const site = siteOf(trace);
    if (site === UNTRACKED) return;
    const { store, onLeak } = this;
    const { threadId } = store.threads;
    const bytes = store.sizeOf(chunk);
    const stack = this.sites.textOf(site);
    const entries = held?.list() ?? [];
    const references = this.referencesOf(entries);
    // One allocation may be leaked by several lines, and each needs its own mending.
    const culprit = [site, ...new Set(entries.map((entry) => entry.site).sort())].join();
    if (onLeak !== undefined) {
      const leak: Leak = { count: 1, bytes, threadId, state: 'collected', stack, ageMs: this.ageOf(trace) };
      if (references.length > 0) leak.references = references;
      try {
        onLeak(leak);
      } catch (error) {
        warnOfCallback(`onLeak of ${store.label}`, error);
      }
    } else if (store.isPooled && !this.warnedOf.has(culprit) && this.warnedOf.size < MAX_WARNINGS) {
      this.warnedOf.add(culprit);
      warn(
        'SLABPOOL_LEAK',
        `a buffer of ${formatBytes(bytes)} from ${store.label} was collected on thread ${threadId} without a ` +
          `release, so the pool cannot reuse it. Release it, or declare it with "using". ` +
          describeSites(stack, references),
      );
    }
  }

  private clock(): number {
    return Math.floor(now() - this.store.ledger.createdAt);
  }
}
