/**
 * Finds writes to released memory. As in AddressSanitizer, a _shadow_ has a word for each 64 bytes of the pool, so it
 * stays true however slabs are made and dissolved:
 *
 *   | site of the allocation | site of the release | state |
 *
 *   Unchecked --release--> Poisoned --purge--> Zero        either goes back to Unchecked when it is claimed
 *
 * A word is set only after its bytes, and is cleared before they change. So whoever is killed, it never says what is false.
 */
import { add, barrier, loadAfterReads, loadWord } from '../../../lib/layout/atomics.js';
import type { Ledger } from '../../../lib/layout/ledger.js';
import { payloadOf, stateOf, word } from '../../../lib/layout/words.js';
import { RELEASED_BYTE } from '../../../lib/ownership/store.js';
import { Findings } from './findings.js';
import { Clock, type ShadowSections, SITE_VALUES, shadowSectionsOf, UNIT_BYTES } from './layout.js';

const enum State {
  Unchecked,
  Poisoned,
  Zero,
}

/** So many units are compared in one call. */
const RUN_UNITS = 1024;
/** How often a look at memory that is not claimed is repeated, while other threads allocate. */
const MAX_LOOKS = 16;

/** What a run should hold, by its state. */
let expected: Buffer[] | undefined;

/** Places are offsets from the start of the pool. */
export class Shadow {
  readonly sections: ShadowSections;
  readonly findings: Findings;
  private readonly words: Int32Array;

  constructor(
    private readonly ledger: Ledger,
    private readonly pool: SharedArrayBuffer,
  ) {
    this.sections = shadowSectionsOf(ledger);
    this.words = this.sections.shadow;
    this.findings = new Findings(ledger, this.sections);
  }

  /** Call when a chunk has been filled with `RELEASED_BYTE`, before it is free. */
  notePoisoned(start: number, length: number, allocationSite: number, releaseSite: number): void {
    const sites = (allocationSite + 1) * SITE_VALUES + releaseSite + 1;
    barrier();
    this.words.fill(
      word(State.Poisoned, sites),
      start / UNIT_BYTES,
      Math.floor((start + length) / UNIT_BYTES),
    );
  }

  /** Call when a chunk has been claimed, before its bytes are used. */
  noteClaimed(start: number, length: number): void {
    const [from, to] = [start / UNIT_BYTES, Math.ceil((start + length) / UNIT_BYTES)];
    this.check(from, to, true);
    this.clear(from, to);
  }

  /** Runs `discard`, which returns whether it has made some claimed memory zero. */
  whilePurging(start: number, end: number, discard: () => boolean): boolean {
    const [from, to] = [Math.floor(start / UNIT_BYTES), Math.ceil(end / UNIT_BYTES)];
    this.check(from, to, true);
    const before = this.words.slice(from, to);
    this.clear(from, to);
    const isZero = discard();
    barrier();
    // A unit that straddles the system's pages is now neither poisoned nor zero.
    for (let unit = Math.ceil(start / UNIT_BYTES); isZero && (unit + 1) * UNIT_BYTES <= end; unit++)
      if (before[unit - from] !== State.Unchecked)
        this.words[unit] = word(State.Zero, payloadOf(before[unit - from]));
    this.findings.tell();
    return isZero;
  }

  /** Checks all that is released in the pool's first `bytes`, and claims none of it. */
  checkAll(bytes: number): void {
    this.check(0, bytes / UNIT_BYTES, false);
    this.findings.tell();
  }

  private clear(from: number, to: number): void {
    this.words.fill(State.Unchecked, from, to);
    add(this.sections.clocks, Clock.Version, 1);
  }

  private check(from: number, to: number, isClaimed: boolean): void {
    const { words } = this;
    for (let start = from, end = from; start < to; start = end) {
      const seen = words[start];
      for (end = start + 1; end < to && end < start + RUN_UNITS && words[end] === seen; ) end++;
      if (seen === State.Unchecked || this.isIntact(start, end, seen)) continue;
      let isStale = isClaimed;
      for (let unit = start; !isStale && unit < end; unit++) isStale = this.isSurelyWritten(unit, seen);
      if (isStale)
        this.findings.add(Math.floor(payloadOf(seen) / SITE_VALUES) - 1, (payloadOf(seen) % SITE_VALUES) - 1);
    }
  }

  /** For memory that another thread may claim and rightly write to meanwhile. The version shows whether one has. */
  private isSurelyWritten(unit: number, seen: number): boolean {
    const { clocks } = this.sections;
    for (let looks = 0; looks < MAX_LOOKS; looks++) {
      const version = loadWord(clocks, Clock.Version);
      if (loadWord(this.words, unit) !== seen || this.isIntact(unit, unit + 1, seen)) return false;
      if (loadAfterReads(clocks, Clock.Version) === version) return true;
    }
    return false;
  }

  private isIntact(from: number, to: number, seen: number): boolean {
    expected ??= [RELEASED_BYTE, 0].map((byte) => Buffer.alloc(RUN_UNITS * UNIT_BYTES, byte));
    const bytes = new Uint8Array(
      this.pool,
      this.ledger.poolStart + from * UNIT_BYTES,
      (to - from) * UNIT_BYTES,
    );
    return expected[stateOf(seen) - State.Poisoned].compare(bytes, 0, bytes.length, 0, bytes.length) === 0;
  }
}
