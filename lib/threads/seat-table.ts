import { failure, quote } from '../errors.js';
import { loadInOrder, loadWord, raiseTo, storeWord, swap } from '../layout/atomics.js';
import { COUNTER_FIELDS, Global, type Ledger, LINEAGE_FIELDS, MAX_THREADS } from '../layout/ledger.js';

/** A thread's id, and the marks by which its ancestors know it (see lineage.ts). */
export interface Identity {
  readonly threadId: number;
  readonly lineage: readonly number[];
}

export interface SeatedThread extends Identity {
  /** How words name the thread. */
  readonly holder: number;
}

/** Each seat's totals. They carry on from one thread to the next, so their sum is the pool's. */
export const enum Counter {
  /** Allocations that made no slab. The others count only as `SlabsMade`, so that no figure is a difference, which could fall. */
  Served,
  /** Bytes claimed less bytes freed. Only a hint: a kill can come between a claim and its count. */
  NetBytes,
  /** A hint too. */
  Frees,
  /** Records opened less records closed. A hint too. */
  Records,
  SlabsMade,
  Reclaimed,
  Waits,
  Refusals,
  Unrecorded,
  /** Allocations of earlier occupants. */
  Inherited,
}

const enum Lineage {
  Length,
  Marks,
}

const VACANT = 0;
/** One short of what fits, so that no thread has the last holder. */
const INCARNATIONS = 2 ** 18 - 1;

/**
 * The threads that know an allocator. A thread takes a seat, whose word is its id plus one (negated
 * until its lineage is written), and keeps it until recovery has dropped all that it held. A holder
 * is a seat and the low bits of the id, so a recovery that runs late cannot mistake the seat's next
 * thread for the dead one.
 */
export class SeatTable {
  readonly threadId: number;
  readonly seat: number;
  readonly holder: number;
  /** This thread's own totals. */
  readonly counters: Float64Array;
  private readonly seats: Int32Array;

  constructor(
    private readonly ledger: Ledger,
    identity: Identity,
  ) {
    this.seats = ledger.sections.seats;
    this.threadId = identity.threadId;
    const kept = this.seatOf(identity.threadId);
    const seat = kept >= 0 ? kept : this.takeSeat(identity);
    this.seat = seat;
    this.holder = holderAt(seat, identity.threadId);
    this.counters = this.countersOf(seat);
  }

  list(): SeatedThread[] {
    return threadsOf(this.ledger);
  }

  isSeated(threadId: number): boolean {
    return this.seatOf(threadId) >= 0;
  }

  /** Whether the holder's thread has stopped, and been recovered. */
  hasLeft(holder: number): boolean {
    const seat = holder % MAX_THREADS;
    const stamp = loadInOrder(this.seats, seat);
    return stamp <= VACANT || holderAt(seat, stamp - 1) !== holder;
  }

  threadIdOf(holder: number): number {
    return this.seats[holder % MAX_THREADS] - 1;
  }

  vacate({ holder, threadId }: Omit<SeatedThread, 'lineage'>): void {
    const seat = holder % MAX_THREADS;
    if (!swap(this.seats, seat, threadId + 1, VACANT)) swap(this.seats, seat, -(threadId + 1), VACANT);
  }

  total(counter: Counter): number {
    const counters = this.ledger.sections.counters;
    let sum = 0;
    for (let seat = this.seatsUsed() - 1; seat >= 0; seat--) sum += counters[seat * COUNTER_FIELDS + counter];
    return sum;
  }

  totalOfOthers(counter: Counter): number {
    return this.total(counter) - this.counters[counter];
  }

  allocations(): number {
    return this.total(Counter.Served) + this.total(Counter.SlabsMade);
  }

  allocationsOf(holder: number): number {
    const counters = this.countersOf(holder % MAX_THREADS);
    return counters[Counter.Served] + counters[Counter.SlabsMade] - counters[Counter.Inherited];
  }

  private takeSeat({ threadId, lineage }: Identity): number {
    if (lineage.length > LINEAGE_FIELDS - Lineage.Marks) {
      throw failure(
        'ERR_LIMIT_REACHED',
        'workers are nested more than 15 deep. Start them nearer the main thread.',
      );
    }
    for (let seat = 0; seat < MAX_THREADS; seat++) {
      if (this.seats[seat] !== VACANT) continue;
      raiseTo(this.ledger.sections.globals, Global.Seats, seat + 1);
      if (!swap(this.seats, seat, VACANT, -(threadId + 1))) continue;
      const fields = lineageOf(this.ledger, seat);
      fields.set(lineage, Lineage.Marks);
      fields[Lineage.Length] = lineage.length;
      const counters = this.countersOf(seat);
      counters[Counter.Inherited] = counters[Counter.Served] + counters[Counter.SlabsMade];
      storeWord(this.seats, seat, threadId + 1);
      return seat;
    }
    throw failure(
      'ERR_LIMIT_REACHED',
      `${MAX_THREADS} threads already use ${quote(this.ledger.name)}. Stop some, and watch() any worker ` +
        'that was started before slabpool was loaded, so that its exit is seen.',
    );
  }

  private seatOf(threadId: number): number {
    for (let seat = this.seatsUsed() - 1; seat >= 0; seat--) {
      if (loadWord(this.seats, seat) === threadId + 1) return seat;
    }
    return -1;
  }

  seatsUsed(): number {
    return loadWord(this.ledger.sections.globals, Global.Seats);
  }

  private countersOf(seat: number): Float64Array {
    return this.ledger.sections.counters.subarray(seat * COUNTER_FIELDS, (seat + 1) * COUNTER_FIELDS);
  }
}

/** Needs no seat, so a thread can see whether there is anything to recover before it opens a store. */
export function threadsOf(ledger: Ledger): SeatedThread[] {
  const { seats, globals } = ledger.sections;
  const threads: SeatedThread[] = [];
  for (let seat = 0, used = loadWord(globals, Global.Seats); seat < used; seat++) {
    const stamp = loadWord(seats, seat);
    if (stamp === VACANT) continue;
    const fields = lineageOf(ledger, seat);
    const length = stamp > 0 ? fields[Lineage.Length] : 0;
    const lineage = [...fields.subarray(Lineage.Marks, Lineage.Marks + length)];
    // The marks are another thread's if the seat changed hands while they were read.
    if (loadWord(seats, seat) !== stamp) continue;
    const threadId = Math.abs(stamp) - 1;
    threads.push({ threadId, holder: holderAt(seat, threadId), lineage });
  }
  return threads;
}

function lineageOf(ledger: Ledger, seat: number): Float64Array {
  return ledger.sections.lineages.subarray(seat * LINEAGE_FIELDS, (seat + 1) * LINEAGE_FIELDS);
}

function holderAt(seat: number, threadId: number): number {
  return (threadId % INCARNATIONS) * MAX_THREADS + seat;
}
