import {
  loadInOrder,
  loadWord,
  notify,
  storeWord,
  swap,
  waitForChange,
  whenChanged,
} from '../layout/atomics.js';
import { LINE_WORDS } from '../layout/ledger.js';
import { payloadOf, stateOf, word } from '../layout/words.js';
import { BOUNDS_WORDS, PackedBounds } from '../ownership/bounds.js';
import type { Store } from '../ownership/store.js';
import { Ticket, TicketKind } from '../ownership/tickets.js';

const HEAD = 0;
const CUT = 1;
/** The head at which a sender that naps is woken. It lies beside the head, so that looking costs a receiver nothing. */
const WAKE_AT = 2;
const TAIL = 2 * LINE_WORDS;
const SENDER = TAIL + 1;
const LAST_SENT = TAIL + 2;
const SLOTS = 4 * LINE_WORDS;

const enum Slot {
  /** The place in line of the ticket here, plus one. Storing it publishes the ticket. */
  Place,
  Index,
  /** With the ticket's kind as the word's state. */
  Serial,
  /** Of a chunk that is its own ticket. */
  Bounds = 4,
}

/** The slots of a deeper ring have no bounds, or its channel could not be reserved on Node 20. It takes only records. */
const MAX_CARRYING_CAPACITY = 2 ** 16;

/**
 * The tickets that one seat has sent, in order. Only its thread writes slots, so sending takes no
 * swap on them, and a sender that stops holds up nobody else.
 *
 *   | head, cut, wake at | tail, sender, last sent | place, index, serial, bounds | … |
 *
 * The ticket's own word says whether it has been taken. The head is a hint that anyone moves past a
 * taken ticket, and a slot is used again only once the head has passed it. The tail is a hint too:
 * it lags by one if its thread was killed just after it sent. Places wrap at 2³².
 *
 * The cut is set once, after a destroy: the tickets before it were received, and the rest are dropped.
 * The sender is the last thread of this seat to have had a send accepted, and "last sent" is that ticket's place.
 */
export class Ring {
  readonly carriesBounds: boolean;
  private readonly slotWords: number;
  private readonly bounds: PackedBounds;
  private readonly mask: number;
  private readonly scratch = new Ticket();
  /** The sender's copy, so that it seldom reads the line that receivers write. */
  private knownHead: number;

  static wordsFor(capacity: number): number {
    return SLOTS + Math.ceil((slotsFor(capacity) * slotWordsFor(capacity)) / SLOTS) * SLOTS;
  }

  constructor(
    private readonly words: Int32Array,
    private readonly capacity: number,
    private readonly store: Store,
  ) {
    this.slotWords = slotWordsFor(capacity);
    this.carriesBounds = this.slotWords > Slot.Bounds;
    this.bounds = new PackedBounds(words);
    this.mask = slotsFor(capacity) - 1;
    this.knownHead = words[HEAD];
  }

  /** For the sender, once the ticket that it has pushed can no longer be refused. */
  noteSent(place: number): void {
    this.words[LAST_SENT] = place;
    this.words[SENDER] = this.store.threads.threadId + 1;
  }

  /** For the sender. What the ring holds may be from a thread that had the seat earlier, which does not count. */
  lastSent(): number | undefined {
    return this.words[SENDER] === this.store.threads.threadId + 1 ? this.words[LAST_SENT] : undefined;
  }

  /** For the sender. Nobody else can use up the room. */
  hasRoom(): boolean {
    const tail = this.tail();
    if ((tail - this.knownHead) >>> 0 < this.capacity) return true;
    const head = loadWord(this.words, HEAD);
    this.knownHead = head;
    if ((tail - head) >>> 0 < this.capacity) return true;
    // A receiver may have stopped between taking the first ticket and passing it.
    if (this.isPendingAt(head)) return false;
    this.pass(head);
    return true;
  }

  /** For the sender. */
  freeSlots(): number {
    return this.capacity - ((this.tail() - loadWord(this.words, HEAD)) | 0);
  }

  /** For the sender: blocks until the ring is half empty. The wake-up can be lost, so the time must be short. */
  nap(timeoutMs: number): void {
    if (this.markHalfway()) waitForChange(this.words, WAKE_AT, this.words[WAKE_AT], timeoutMs);
  }

  async napAsync(timeoutMs: number): Promise<void> {
    if (this.markHalfway()) await whenChanged(this.words, WAKE_AT, this.words[WAKE_AT], timeoutMs);
  }

  /** Returns the ticket's place. */
  push(ticket: Ticket): number {
    const { words } = this;
    const tail = this.tail();
    const at = this.slotOf(tail);
    words[TAIL] = tail;
    words[at + Slot.Index] = ticket.index;
    words[at + Slot.Serial] = word(ticket.kind, ticket.serial);
    if (ticket.kind === TicketKind.Chunk) this.bounds.write(at + Slot.Bounds, ticket.bounds);
    storeWord(words, at + Slot.Place, (tail + 1) | 0);
    words[TAIL] = (tail + 1) | 0;
    return tail;
  }

  /** Reads the first ticket, which may have been taken, into `ticket`. Returns its place, if there is one. */
  peek(ticket: Ticket): number | undefined {
    const { words } = this;
    for (let head = loadInOrder(words, HEAD); ; ) {
      const at = this.slotOf(head);
      const isThere = loadWord(words, at + Slot.Place) === ((head + 1) | 0);
      this.read(head, ticket);
      if (isThere && ticket.kind === TicketKind.Chunk) this.bounds.read(at + Slot.Bounds, ticket.bounds);
      // If the head has moved, the slot may have been written again while it was read.
      const now = loadWord(words, HEAD);
      if (now === head) return isThere ? head : undefined;
      head = now;
    }
  }

  /** Call once the ticket at this place has been taken, by anyone. */
  pass(place: number): void {
    const next = (place + 1) | 0;
    if (swap(this.words, HEAD, place, next) && this.words[WAKE_AT] === next) notify(this.words, WAKE_AT);
  }

  /** Moves the head past the tickets that have been taken. Returns whether one is left. */
  skipTaken(): boolean {
    const { scratch: ticket } = this;
    for (let place = this.peek(ticket); place !== undefined; place = this.peek(ticket)) {
      if (this.store.tickets.isPending(ticket)) return true;
      this.pass(place);
    }
    return false;
  }

  isTaken(place: number): boolean {
    this.skipTaken();
    return ((place - loadWord(this.words, HEAD)) | 0) < 0;
  }

  /** Call after a destroy, and before any ticket is dropped. The first caller sets the cut, at the first ticket left. */
  cut(): void {
    if (loadWord(this.words, CUT) !== 0) return;
    this.skipTaken();
    // The low bit tells a cut at place 0 from none.
    swap(this.words, CUT, 0, (loadWord(this.words, HEAD) << 1) | 1);
  }

  /** Call after a destroy. */
  isDropped(place: number): boolean {
    this.cut();
    return ((((place << 1) | 1) - loadWord(this.words, CUT)) | 0) >= 0;
  }

  /** How many tickets have yet to be taken. The audit looks at each. */
  count(visit?: (ticket: Ticket) => void): number {
    const head = loadWord(this.words, HEAD);
    let count = 0;
    for (let place = head + Math.min((this.tail() - head) | 0, this.capacity) - 1; place >= head; place--) {
      if (!this.isPendingAt(place)) continue;
      visit?.(this.scratch);
      count++;
    }
    return count;
  }

  /** Returns false if the head is there already. */
  private markHalfway(): boolean {
    const half = this.capacity >> 1;
    this.words[WAKE_AT] = this.tail() - half;
    return this.capacity - this.freeSlots() > half;
  }

  private isPendingAt(place: number): boolean {
    this.read(place, this.scratch);
    return this.store.tickets.isPending(this.scratch);
  }

  private read(place: number, ticket: Ticket): void {
    const at = this.slotOf(place);
    const kindAndSerial = loadInOrder(this.words, at + Slot.Serial);
    ticket.kind = stateOf(kindAndSerial);
    ticket.serial = payloadOf(kindAndSerial);
    ticket.index = loadInOrder(this.words, at + Slot.Index);
  }

  private tail(): number {
    const tail = this.words[TAIL];
    const next = (tail + 1) | 0;
    return this.words[this.slotOf(tail) + Slot.Place] === next ? next : tail;
  }

  private slotOf(place: number): number {
    return SLOTS + (place & this.mask) * this.slotWords;
  }
}

function slotsFor(capacity: number): number {
  return 2 ** Math.ceil(Math.log2(capacity));
}

function slotWordsFor(capacity: number): number {
  return capacity <= MAX_CARRYING_CAPACITY ? Slot.Bounds + BOUNDS_WORDS : Slot.Serial + 1;
}
