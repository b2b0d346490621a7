/**
 * Chooses what to evict, by S3-FIFO. A new key waits in a short queue, and is evicted from its end unless it has been used.
 * The others keep their uses, and join the main part, where a clock's hand takes one use from each and stops at the first
 * that has none. A key that is evicted from the queue leaves a _ghost_, and if it comes back soon it starts with two uses.
 *
 *   standing   | place in the queue: 30 bits | uses: 2 bits |
 *
 * The queue is a ring. An entry is new while its place lies between the ring's ends, so one whose slot is lost in a race
 * just joins the main part. All of this is hints: a race or a kill can only cost a hit.
 */
import { add, loadWord, swap } from '../../layout/atomics.js';
import { Kind, Total, unitsOf } from './cost.js';
import { type Entries, NO_ENTRY } from './entries.js';
import { type CacheLayout, Cursor } from './layout.js';

const MAX_USES = 3;
/** One step of a place, which lies above the uses in a standing. */
const PLACE = MAX_USES + 1;
/** So many uses take any entry from the queue to the main part. */
const ENOUGH_USES = 2;
/** After so many entries that still had uses, the hand settles for the least used, which bounds the pause. */
const MAX_PASSED = 4096;

/** What the cache is short of, and how much of that new entries may have. */
export interface Allowance {
  of: Total.Units | Total.Entries;
  amount: number;
}

export class Policy {
  private readonly cursors: Int32Array;
  private readonly standings: Int32Array;
  /** Each slot is an entry, and the sum of the units of all that joined before it, which gives the queue's size. */
  private readonly ring: Int32Array;
  /** Each slot is a hash, and the ring's newest place when its key went. */
  private readonly ghosts: Int32Array;

  constructor(
    { sections }: CacheLayout,
    private readonly entries: Entries,
    private readonly total: (total: Total) => number,
  ) {
    this.cursors = sections.cursors;
    this.standings = sections.standings;
    this.ring = sections.newcomers;
    this.ghosts = sections.ghosts;
  }

  /** It writes only a change, so that readers of a hot entry share its cache line. */
  onHit(entry: number): void {
    const standing = this.standings[entry];
    if ((standing & MAX_USES) < MAX_USES) this.standings[entry] = standing + 1;
  }

  /** Even a key with a ghost joins the queue, since in the main part it could be the very next victim. */
  onInsert(entry: number): void {
    const { cursors, ring } = this;
    const units = unitsOf(this.entries.costOf(entry));
    const place = (add(cursors, Cursor.Newest, PLACE) - PLACE) | 0;
    ring[this.slotOf(place)] = entry;
    ring[this.slotOf(place) + 1] = add(cursors, Cursor.NewUnits, units) - units;
    this.standings[entry] = this.hasGhost(this.entries.hashOf(entry), place) ? place + ENOUGH_USES : place;
  }

  onReplace(entry: number, old: number, isUse: boolean): void {
    const standing = this.standings[old];
    this.standings[entry] = standing;
    if (this.ring[this.slotOf(standing)] === old) this.ring[this.slotOf(standing)] = entry;
    if (isUse) this.onHit(entry);
  }

  /** An entry that could be evicted a moment ago, or `NO_ENTRY`. */
  nextVictim(allowance: Allowance, isSpared: (entry: number) => boolean): number {
    let victim = this.fromRing(allowance, isSpared);
    if (victim === NO_ENTRY) victim = this.fromMain(isSpared);
    if (victim === NO_ENTRY) victim = this.fromRing({ of: Total.Entries, amount: 0 }, isSpared);
    // The ring is now empty, so this meets every entry.
    return victim === NO_ENTRY ? this.fromMain(isSpared, true) : victim;
  }

  private fromRing({ of, amount }: Allowance, isSpared: (entry: number) => boolean): number {
    const { cursors, ring, standings, entries } = this;
    let meanUnits: number | undefined;
    for (;;) {
      const seen = loadWord(cursors, Cursor.Oldest);
      const newest = cursors[Cursor.Newest];
      let place = (newest - this.reachFrom(seen, newest)) | 0;
      let victim = NO_ENTRY;
      for (; place !== newest && victim === NO_ENTRY; place = (place + PLACE) | 0) {
        const slot = this.slotOf(place);
        const queued =
          of === Total.Units
            ? (cursors[Cursor.NewUnits] - ring[slot + 1]) >>> 0
            : ((newest - place) >>> 0) / PLACE;
        if (queued <= amount) break;
        const entry = ring[slot];
        const uses = (standings[entry] - place) >>> 0;
        if (uses >= ENOUGH_USES || !entries.isOfKind(entry, Kind.Resident)) continue;
        if (uses > 0) {
          // One use is not enough for a value over the mean, or a run of such would flush the hot keys.
          meanUnits ??= this.meanUnits();
          if (of === Total.Entries || unitsOf(entries.costOf(entry)) <= meanUnits) continue;
        }
        if (!isSpared(entry)) victim = entry;
        // The key that is being set has only just come, and keeps its place.
        else if (((newest - place) | 0) === PLACE) break;
      }
      if (place !== seen && !swap(cursors, Cursor.Oldest, seen, place)) continue;
      if (victim !== NO_ENTRY) this.leaveGhost(entries.hashOf(victim));
      return victim;
    }
  }

  private fromMain(isSpared: (entry: number) => boolean, takesNew = false): number {
    const { entries, standings, cursors } = this;
    const { extent } = entries;
    const hand = loadWord(cursors, Cursor.Hand);
    const newest = cursors[Cursor.Newest];
    const reach = takesNew ? 0 : this.reachFrom(cursors[Cursor.Oldest], newest);
    let [least, leastUses, passed] = [NO_ENTRY, PLACE, 0];
    let entry = hand;
    for (let step = 1; leastUses > 0 && passed < MAX_PASSED && (step <= extent || passed > 0); step++) {
      if (++entry >= extent) entry = 0;
      const standing = standings[entry];
      const isNew = (newest - 1 - standing) >>> 0 < reach;
      if (isNew || !entries.isOfKind(entry, Kind.Resident) || isSpared(entry)) {
        // Other threads may have evicted all that this walk has passed.
        if (step > PLACE * extent) break;
        continue;
      }
      const uses = standing & MAX_USES;
      if (uses < leastUses) [least, leastUses] = [entry, uses];
      if (uses > 0) standings[entry] = standing - 1;
      passed++;
    }
    swap(cursors, Cursor.Hand, hand, entry);
    return least;
  }

  /** How far back from `newest` the ring goes. Entries that came while there was room may have overrun it. */
  private reachFrom(oldest: number, newest: number): number {
    return Math.min((newest - oldest) >>> 0, (this.ring.length / 2) * PLACE);
  }

  /** Of the entries that are not pinned. */
  private meanUnits(): number {
    const units = this.total(Total.Units) - this.total(Total.PinnedUnits);
    return Math.ceil(units / (this.total(Total.Entries) - this.total(Total.PinnedEntries)));
  }

  /** A ghost lasts for as many new keys as the cache holds. */
  private hasGhost(hash: number, newest: number): boolean {
    const { ghosts } = this;
    const ghost = this.ghostOf(hash);
    return ghosts[ghost] === hash && ((newest - ghosts[ghost + 1]) >>> 0) / PLACE < this.total(Total.Entries);
  }

  private leaveGhost(hash: number): void {
    this.ghosts[this.ghostOf(hash)] = hash;
    this.ghosts[this.ghostOf(hash) + 1] = this.cursors[Cursor.Newest];
  }

  private ghostOf(hash: number): number {
    return (2 * hash) & (this.ghosts.length - 1);
  }

  private slotOf(place: number): number {
    return (2 * (place >>> 2)) & (this.ring.length - 1);
  }
}
