import { threadId } from 'node:worker_threads';
import { failure, released } from '../errors.js';
import type { Bounds } from '../ownership/bounds.js';
import { type BufferHandle, bufferHandle } from '../ownership/handles.js';
import type { Lease } from '../ownership/lease.js';
import { type Tag, UNTAGGED } from '../ownership/record-fields.js';
import { type Store, storeOf } from '../ownership/store.js';
import { type Ticket, TicketKind } from '../ownership/tickets.js';
import { heapLease } from './unpooled.js';

/** @internal */
export const enum Flag {
  LittleEndian = 1,
  ReadOnly = 2,
  Derived = 4,
  AutoExpand = 8,
  AutoShrink = 16,
  /** The buffer uses a slab lease, and the bits from `StepShift` up say how many chunks after the lease's its own is. */
  SlabLease = 32,
  StepShift = 6,
  /** What a derived buffer or a handle carries over. */
  Inherited = LittleEndian | ReadOnly | Derived,
}

/** What a released buffer points at, so that nothing it does can reach the memory's next owner. */
const NOTHING = heapLease(0);

function notConstructible(): Error {
  return failure(
    'ERR_OUT_OF_RANGE',
    'an IoBuffer is not made with new. Call IoBuffer.allocate(size), IoBuffer.wrap(bytes) or an allocator.',
  );
}

/**
 * The first layer of `IoBuffer`: its fields and its lifetime. Each further layer adds one group of
 * methods, and no fields:
 *
 *   reference → sizing → position → numbers → bytes → text → values → IoBuffer
 */
export class BufferReference {
  /** @internal It may be a slab lease. For more than its region and recycler, call `_ownLease`. */ _lease: Lease;
  /** @internal Where index 0 is in the lease's region. */ _base: number;
  /** @internal */ _position: number;
  /** @internal Zero once released, so that bounds checks catch that too. */ _limit: number;
  /** @internal */ _capacity: number;
  /** @internal */ _minimumCapacity: number;
  /** @internal */ _mark: number;
  /** @internal */ _flags: number;
  /** @internal */ _references: number;

  /** Not for users: call `IoBuffer.allocate`, `IoBuffer.wrap` or an allocator. */
  constructor(internal: never);
  /** @internal */
  constructor(lease: Lease, base: number, capacity: number, flags: number);
  constructor(lease: Lease, base?: number, capacity?: number, flags?: number) {
    if (flags === undefined) throw notConstructible();
    if ((flags & Flag.SlabLease) === 0) lease.buffers++;
    this._lease = lease;
    this._base = base as number;
    this._position = 0;
    this._limit = capacity as number;
    this._capacity = capacity as number;
    this._minimumCapacity = capacity as number;
    this._mark = -1;
    this._flags = flags;
    this._references = 1;
  }

  /** Whether this object has no references left. Any other use of it then throws `ERR_RELEASED`. */
  get isReleased(): boolean {
    return this._references === 0;
  }

  /** Whether it came from `slice`, `getSlice`, `duplicate` or `asReadOnlyBuffer`. */
  get isDerived(): boolean {
    return this._has(Flag.Derived);
  }

  get isReadOnly(): boolean {
    return this._has(Flag.ReadOnly);
  }

  /** Whether its memory is a SharedArrayBuffer. */
  get isDirect(): boolean {
    return this._live()._lease.region.isShared;
  }

  /** Takes one more reference through this object. */
  acquire(): this {
    // First, since it can run users' code, which may release this buffer.
    if (this._lease.references !== undefined) this._noteAcquire();
    this._live()._references++;
    return this;
  }

  /** Drops one reference. The memory goes back when the last one on any thread goes. */
  release(): void {
    if (this._references !== 1) this._live()._references--;
    else if ((this._flags & Flag.SlabLease) === 0) this._end();
    else {
      // This path stands apart from `_end`, whose slow paths would use up what V8 is willing to inline.
      const lease = this._lease;
      this._references = this._position = this._limit = 0;
      this._lease = NOTHING;
      lease.recycler.endAt?.(lease, this._flags >> Flag.StepShift);
    }
  }

  /** Drops all of this object's references, if it has any. */
  free(): void {
    if (this._references === 0) return;
    this._references = 1;
    this.release();
  }

  /** Drops one reference, if this object has any. */
  [Symbol.dispose](): void {
    this._dispose();
  }

  /** @internal For the library's own calls, since a program may define `Symbol.dispose` only after loading it. */
  _dispose(): void {
    if (this._references > 0) this.release();
  }

  /** A handle with a new reference, for `IoBuffer.receive` on any thread. This object keeps its own. */
  share(): BufferHandle {
    return this._handle(UNTAGGED, false);
  }

  /** A handle that takes over one reference of this object. */
  transfer(): BufferHandle {
    const isLast = this._isLastOfLease;
    const handle = this._handle(UNTAGGED, isLast);
    if (!isLast) this.release();
    return handle;
  }

  /** @internal */
  get _isLastOfLease(): boolean {
    return this._references === 1 && ((this._flags & Flag.SlabLease) !== 0 || this._lease.buffers === 1);
  }

  /** @internal */
  get _chunk(): number {
    return this._lease.chunk + (this._flags >> Flag.StepShift);
  }

  /** @internal */
  get _view(): DataView {
    return this._lease.region.view;
  }

  /** @internal */
  get _isShareable(): boolean {
    return this._lease.recycler.store !== undefined && this._lease.region.isShared;
  }

  /** @internal */
  _handle(tag: Tag, endsLease: boolean): BufferHandle {
    const lease = this._live()._lease;
    const store = storeOf(lease);
    if (store === undefined || !this._isShareable) {
      throw failure(
        'ERR_NOT_SHAREABLE',
        `this buffer's ${this._capacity} bytes are ${lease.region.isShared ? 'wrapped' : 'private'} memory. ` +
          'Copy them into a direct buffer from an allocator, and share that.',
      );
    }
    return bufferHandle(store, lease.region.memory as SharedArrayBuffer, (ticket) =>
      this._issue(store, ticket, tag, endsLease),
    );
  }

  /** @internal Fills in a ticket, of the kind that it says. With `endsLease`, this object's only reference becomes it. */
  _issue({ tickets }: Store, ticket: Ticket, tag: Tag, endsLease: boolean): void {
    // This write throws if the buffer is frozen, while its memory is still its own.
    if (endsLease) this._references = 1;
    this._describe(ticket.bounds);
    if (ticket.kind === TicketKind.Chunk) tickets.issueChunk(this._chunk, ticket);
    else tickets.issueRecord(this._ownLease(), ticket, tag, endsLease);
    if (!endsLease) return;
    // These lines repeat `_end` with no call: one that overflowed the stack would leave the chunk two owners.
    this._lease.buffers = 0;
    this._references = this._position = this._limit = 0;
    this._lease = NOTHING;
  }

  /** @internal */
  _describe(bounds: Bounds): void {
    const { region, allocatedBy } = this._lease;
    bounds.offset = region.start + this._base;
    bounds.capacity = this._capacity;
    bounds.position = this._position;
    bounds.limit = this._limit;
    bounds.flags = this._flags & Flag.Inherited;
    bounds.allocatedBy = allocatedBy < 0 ? threadId : allocatedBy;
  }

  /** @internal Undoes `_issue`, with the lease that receiving the ticket gave. Its region may be another. */
  _takeBack(lease: Lease, { offset, position, limit }: Bounds): this {
    lease.buffers++;
    this._lease = lease;
    this._flags &= Flag.SlabLease - 1;
    this._base = (offset - lease.region.start) | 0;
    this._references = 1;
    this._position = position;
    this._limit = limit;
    return this;
  }

  /** @internal */
  _ownLease(): Lease {
    if ((this._flags & Flag.SlabLease) === 0 || this._references === 0) return this._lease;
    const lease = this._lease.leaseAt(this._flags >> Flag.StepShift);
    lease.buffers = 1;
    this._lease = lease;
    this._flags &= Flag.SlabLease - 1;
    return lease;
  }

  /** @internal */
  _live(): this {
    if (this._references === 0) throw released('buffer');
    return this;
  }

  /** @internal */
  _has(flag: Flag): boolean {
    return (this._live()._flags & flag) !== 0;
  }

  /** @internal */
  _setFlag(flag: Flag, isSet: boolean): void {
    this._flags = isSet ? this._flags | flag : this._flags & ~flag;
  }

  /** @internal */
  _noteAcquire(): void {
    const lease = this._lease;
    lease.references?.note(this, 'acquired', () => this._lease === lease);
  }

  /** @internal Drops all references of a buffer that has a lease of its own. */
  _end(): void {
    const lease = this._lease;
    this._references = this._position = this._limit = 0;
    this._lease = NOTHING;
    if (--lease.buffers === 0) lease.recycler.end(lease);
    else lease.references?.drop(this);
  }
}
