/**
 * A channel's protocol, without the waiting. A queued buffer is a ticket, so it is always one thread's or the channel's.
 * A sender issues the ticket, publishes it in its ring, and commits it. So recovery need not know the channel.
 */
import { bufferOver, type IoBuffer } from '../buffer/io-buffer.js';
import { failure, quote } from '../errors.js';
import { loadInOrder, raiseTo, storeWord, swap } from '../layout/atomics.js';
import { Attached } from '../layout/ledger.js';
import type { WakeSignal } from '../layout/wake-signal.js';
import { QUEUED } from '../ownership/record-fields.js';
import { checkStack } from '../ownership/self-repair.js';
import type { Store } from '../ownership/store.js';
import { Ticket, TicketKind } from '../ownership/tickets.js';
import { type ChannelLayout, Status } from './layout.js';
import { Ring } from './ring.js';

const enum State {
  Open,
  Closed,
  Destroyed,
}

/** What a receive gives once the channel is closed and empty. */
export const END = null;

export class ChannelQueue {
  /** Both are in the ledger, where recovery can fire them. Channels that share one wake each other in vain. */
  readonly arrival: WakeSignal;
  readonly room: WakeSignal;
  private readonly status: Int32Array;
  private readonly pool: SharedArrayBuffer;
  private readonly rings: Ring[] = [];
  private ownRing: Ring | undefined = undefined;
  /** Receivers go round the rings, so that no sender is starved. */
  private nextRing = 0;
  /** It stays set, though a send that races with the close shows in its ring until it is withdrawn. */
  private hasEnded = false;
  private readonly first = new Ticket();
  private readonly last = new Ticket();

  constructor(
    readonly store: Store,
    readonly layout: ChannelLayout,
  ) {
    this.status = layout.status;
    this.pool = store.pool as SharedArrayBuffer;
    this.arrival = this.newArrivalSignal();
    this.room = this.newRoomSignal();
  }

  get isClosed(): boolean {
    this.finishDestroying();
    return this.state !== State.Open;
  }

  /** The ring that this thread sends through. */
  get ring(): Ring {
    return this.ownRing ?? this.openOwnRing();
  }

  get size(): number {
    this.finishDestroying();
    return this.ringsInUse().reduce((sum, ring) => sum + ring.count(), 0);
  }

  get isEnded(): boolean {
    this.hasEnded ||= this.isClosed && !this.hasQueued();
    return this.hasEnded;
  }

  /** Each `WaitQueue` needs an object of its own. */
  newArrivalSignal(): WakeSignal {
    return this.store.attachedSignal(Attached.Channels, 2 * this.layout.number);
  }

  newRoomSignal(): WakeSignal {
    return this.store.attachedSignal(Attached.Channels, 2 * this.layout.number + 1);
  }

  checkOpen(): void {
    if (this.state !== State.Open) throw this.refusal();
  }

  checkNotDestroyed(): void {
    if (this.state === State.Destroyed) throw this.refusal();
  }

  hasRoom(): boolean {
    return this.ring.hasRoom();
  }

  /** Returns false if this thread's ring is full. */
  trySend(buffer: IoBuffer, transfers: boolean): boolean {
    this.checkOpen();
    const { ring } = this;
    if (!ring.hasRoom()) return false;
    const endsLease = transfers && buffer._isLastOfLease;
    if (!this.store.selfRepair.guard(this.enqueue, ring, buffer, endsLease)) throw this.refusal();
    if (transfers && !endsLease) buffer.release();
    return true;
  }

  /** Gives nothing if the channel is empty and open. */
  tryReceive(): IoBuffer | typeof END | undefined {
    // First, so that all that was sent before a close is seen.
    const { state } = this;
    const wasOpen = state === State.Open;
    const isOver = !wasOpen && (this.hasEnded || state === State.Destroyed);
    const rings = this.ringsInUse();
    let buffer: IoBuffer | undefined;
    for (let left = isOver ? 0 : rings.length; left > 0 && buffer === undefined; left--) {
      if (++this.nextRing >= rings.length) this.nextRing = 0;
      buffer = this.takeFrom(rings[this.nextRing]);
    }
    if (buffer !== undefined) return buffer;
    // Last, so that a stream that was cut short is not taken for a whole one.
    this.checkNotDestroyed();
    return wasOpen ? undefined : END;
  }

  /** Like `tryReceive`, but takes nothing: true for a buffer, and false for the end. */
  canReceive(): boolean | undefined {
    const isEnded = this.isEnded;
    const hasQueued = !isEnded && this.hasQueued();
    this.checkNotDestroyed();
    return hasQueued || (isEnded ? false : undefined);
  }

  /** The place of the last buffer that this thread has sent, if there is one. */
  lastSent(): number | undefined {
    return this.ringsInUse()[this.store.threads.seat]?.lastSent();
  }

  /** Whether this thread's buffers up to a place have been received. It throws if any was dropped. */
  isReceived(place: number): boolean {
    const isTaken = this.ring.isTaken(place);
    // The state is read last, since a ticket that a destroy drops is taken too.
    if (this.state !== State.Destroyed) return isTaken;
    if (this.ring.isDropped(place)) throw this.refusal();
    return true;
  }

  /** Like `destroy`, it checks the stack first, since an overflow half way would leave the waiters asleep. */
  close(): void {
    checkStack();
    swap(this.status, Status.State, State.Open, State.Closed);
    this.wakeAll();
  }

  destroy(): void {
    checkStack();
    storeWord(this.status, Status.State, State.Destroyed);
    this.wakeAll();
    this.finishDestroying();
  }

  /** What a closed channel has queued is a whole stream, which a sender's failure must not drop. */
  destroyIfOpen(): void {
    checkStack();
    if (swap(this.status, Status.State, State.Open, State.Destroyed)) this.destroy();
  }

  /** Whoever sees that the channel is destroyed empties it, in case its destroyer was killed half way. */
  finishDestroying(): void {
    if (this.state !== State.Destroyed) return;
    const { first } = this;
    for (const ring of this.ringsInUse()) {
      ring.cut();
      // An overflow between taking a ticket and freeing its chunk would lose the chunk.
      if (ring.skipTaken()) checkStack();
      for (let place = ring.peek(first); place !== undefined; place = ring.peek(first)) {
        this.store.tickets.revoke(first);
        ring.pass(place);
      }
    }
  }

  private get state(): State {
    return loadInOrder(this.status, Status.State);
  }

  /** Returns false if the channel was closed first. */
  private readonly enqueue = (ring: Ring, buffer: IoBuffer, endsLease: boolean): boolean => {
    const { store, last: ticket } = this;
    const isOwnTicket =
      endsLease && ring.carriesBounds && buffer._lease.isPlain && store.tickets.hasSerialFor(buffer._chunk);
    ticket.kind = isOwnTicket ? TicketKind.Chunk : TicketKind.Record;
    buffer._issue(store, ticket, QUEUED, endsLease);
    const place = ring.push(ticket);
    // A receiver that has seen the end will not look again.
    const isLate = this.state !== State.Open && this.withdraw(ticket, endsLease ? buffer : undefined);
    if (!isLate) ring.noteSent(place);
    store.tickets.commit(ticket);
    this.arrival.fireIfAwaited();
    return !isLate;
  };

  private readonly pass = (ring: Ring, place: number): void => {
    ring.pass(place);
    this.announceRoom();
  };

  private hasQueued(): boolean {
    return this.ringsInUse().some((ring) => ring.skipTaken());
  }

  private takeFrom(ring: Ring): IoBuffer | undefined {
    const { first, store } = this;
    for (let place = ring.peek(first); place !== undefined; place = ring.peek(first)) {
      const buffer = store.tickets.receive(first, this.pool, bufferOver);
      try {
        store.selfRepair.guard(this.pass, ring, place);
      } catch (error) {
        // The stack is full, but a buffer that has been taken must be delivered. Anyone can move the head.
        if (buffer === undefined || !(error instanceof RangeError)) throw error;
      }
      if (buffer === undefined) continue;
      // The cut decides a race with a destroy, so that the stream has no gap and agrees with its sender's flush.
      if (this.state !== State.Destroyed || !ring.isDropped(place)) return buffer;
      buffer.release();
      break;
    }
    return undefined;
  }

  /** Returns false if a receiver was quicker. The send then came before the close after all. */
  private withdraw(ticket: Ticket, owner: IoBuffer | undefined): boolean {
    if (owner === undefined) return this.store.tickets.revoke(ticket);
    return (
      this.store.tickets.receive(ticket, this.pool, (lease, bounds) => owner._takeBack(lease, bounds)) !==
      undefined
    );
  }

  private openOwnRing(): Ring {
    const { seat } = this.store.threads;
    raiseTo(this.status, Status.Rings, seat + 1);
    this.ownRing = this.ringsInUse()[seat];
    return this.ownRing;
  }

  ringsInUse(): Ring[] {
    const { rings, layout } = this;
    for (const count = loadInOrder(this.status, Status.Rings); rings.length < count; ) {
      rings.push(new Ring(layout.ringWords(rings.length), layout.capacity, this.store));
    }
    return rings;
  }

  private wakeAll(): void {
    this.arrival.fireIfAwaited();
    this.announceRoom();
  }

  /** A sender that naps does not listen, but one on this thread can be told for nothing. */
  private announceRoom(): void {
    if (this.room.isAwaited()) this.room.fire();
    else this.room.onFire?.();
  }

  private refusal(): Error {
    this.finishDestroying();
    const what =
      this.state === State.Destroyed
        ? 'was destroyed, and what it held was dropped. Treat its stream as cut short.'
        : 'is closed. Stop sending to it.';
    return failure('ERR_CHANNEL_CLOSED', `the channel ${quote(this.layout.name)} ${what}`);
  }
}
