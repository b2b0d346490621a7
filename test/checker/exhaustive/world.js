/** A pool, its threads, and an independent record of what each of them is owed. */
import { ok, strictEqual } from 'node:assert';
import { clear } from '../clear.js';
import { loadCode } from '../code.js';
import { Attachments } from './attachments.js';
import { createAttachments, layoutsIn } from './calls.js';
import { clock, counts, sleeps } from './stepper.js';

const POOL_BYTES = 128 * 1024;
/** These leave four pages of 128 bytes, so that threads compete for the same ones. */
const BLOCKERS = [120 * 1024, 7680];
const RESET_ITEMS = 4096;

export async function loadKinds(build) {
  const code = await loadCode(build);
  const settings = { name: 'checked', leakDetection: 'off' };
  const pool = new SharedArrayBuffer(POOL_BYTES);
  const slabLedger = code.createSlabLedger({ ...settings, maxBytes: POOL_BYTES });
  const entryLedger = code.createEntryLedger({ ...settings, kind: 'custom' });
  const memory = { ledger: slabLedger.memory, pool, ...createAttachments(code, slabLedger) };
  return {
    cached: {
      code,
      memory,
      ...layoutsIn(code, memory),
      ledger: slabLedger,
      poolSections: code.poolSectionsOf(slabLedger),
      open: (identity) => new code.SlabStore(slabLedger, identity, pool),
    },
    simple: { code, ledger: entryLedger, open: (identity) => new code.SimpleStore(entryLedger, identity) },
    custom: {
      code,
      ledger: entryLedger,
      open: (identity, world) =>
        new code.CustomStore(entryLedger, identity, world.home ? undefined : supplierOf(pool, world)),
    },
  };
}

function supplierOf(pool, world) {
  world.blocks = Array.from({ length: 6 }, (_, index) => new Uint8Array(pool, 256 * index, 256));
  return {
    obtain: () => world.blocks.pop(),
    recycle(block) {
      world.wasRecycledTwice ||= world.blocks.includes(block);
      world.blocks.push(block);
    },
  };
}

export class World {
  threads = [];
  /** Holds and tickets whose memory must stay as it is. */
  owed = new Set();
  tickets = [];
  /** Scenes choose their own stamps from below this. */
  stamps = 100;
  attachments = new Attachments(this);

  constructor(kinds, name) {
    this.name = name;
    clock.ms = sleeps.length = 0;
    this.kind = kinds[name];
    const {
      facts,
      name: _,
      siteText,
      sites,
      lineages,
      traces,
      chunks,
      attachedSignals,
      ...rest
    } = this.kind.ledger.sections;
    clear(attachedSignals);
    clear(chunks, name === 'cached' ? chunks.byteLength : 2048);
    for (const section of Object.values(rest)) clear(section, RESET_ITEMS);
    for (const section of Object.values(this.kind.poolSections ?? {})) clear(section, section.byteLength);
    /** The one thread that never dies. */
    this.home = this.spawn();
    this.blockers = name === 'cached' ? BLOCKERS.map((size) => this.home.store.take(size, false)) : [];
  }

  /** Frees 60 more pages. */
  widen() {
    const lease = this.blockers.pop();
    lease.recycler.end(lease);
    this.home.store.trim();
  }

  newThread() {
    const thread = { threadId: this.threads.length, isDead: false };
    this.threads.push(thread);
    return thread;
  }

  join(thread) {
    thread.store = this.kind.open({ threadId: thread.threadId, lineage: [] }, this);
    // The checker never yields, so a repair queued by a kill's exception would keep this world for good.
    thread.store.selfRepair.schedule = () => {};
    return thread;
  }

  spawn() {
    return this.join(this.newThread());
  }

  allocate(thread, size) {
    const lease = thread.store.take(size, false);
    if (lease === undefined) return undefined;
    const bytes = lease.region.range(lease.offset, size);
    const allocation = { chunk: lease.chunk, bytes, stamp: (this.stamps++ % 155) + 101 };
    for (const { allocation: other } of this.stillOwed())
      ok(other.chunk !== lease.chunk, 'a chunk has two owners');
    bytes.fill(allocation.stamp);
    return this.owe({ thread, lease, allocation });
  }

  /** Notes a buffer that a cache or a channel has given, or that is to be given to one. */
  keep(thread, buffer, stamp) {
    const lease = buffer._ownLease();
    const known = this.stillOwed().find(({ allocation }) => allocation.chunk === lease.chunk)?.allocation;
    ok(known === undefined || known.stamp === stamp, 'a chunk has two owners');
    return this.owe({
      thread,
      lease,
      buffer,
      allocation: known ?? { chunk: lease.chunk, bytes: buffer.bytes(), stamp },
    });
  }

  /** A buffer that `thread` alone holds, however this kind of allocator gets it there. */
  give(thread, size = 64) {
    if (this.name !== 'custom') return this.allocate(thread, size);
    return this.receive(thread, this.transfer(this.allocate(this.home, size)));
  }

  release(hold) {
    if (hold === undefined) return;
    this.owed.delete(hold);
    hold.lease.recycler.end(hold.lease);
  }

  share(hold, method = 'share') {
    if (hold === undefined) return undefined;
    const { lease, thread, allocation } = hold;
    const { buffer: memory, byteOffset: offset, length } = allocation.bytes;
    const bounds = { offset, capacity: length, position: 0, limit: length, flags: 0, allocatedBy: 0 };
    const numbers = new this.kind.code.Ticket();
    Object.assign(numbers.bounds, bounds);
    thread.store.tickets.issueRecord(lease, numbers, { caller: -1, task: 0 }, method === 'transfer');
    if (method === 'transfer') this.owed.delete(hold);
    const ticket = this.owe({ numbers, memory, allocation, sender: thread, uses: 0 });
    this.tickets.push(ticket);
    return ticket;
  }

  transfer(hold) {
    return this.share(hold, 'transfer');
  }

  receive(thread, ticket) {
    if (ticket === undefined) return undefined;
    ticket.receivers = [...(ticket.receivers ?? []), thread];
    const received = thread.store.tickets.receive(ticket.numbers, ticket.memory, (lease) => lease);
    if (received === undefined) return undefined;
    this.use(ticket);
    return this.owe({ thread, lease: received, allocation: ticket.allocation });
  }

  revoke(thread, ticket) {
    this.owed.delete(ticket);
    if (thread.store.tickets.revoke(ticket.numbers)) this.use(ticket);
  }

  /** The store may say no when it could have said yes, but never the other way. */
  askIfOnlyHolder(hold) {
    if (!hold.thread.store.isOnlyHolder(hold.lease)) return;
    const others = this.stillOwed().filter((it) => it !== hold && it.allocation === hold.allocation);
    strictEqual(others.length, 0, 'a shared chunk could be resized');
  }

  recover(thread) {
    for (const seated of thread.store.threads.list()) {
      if (this.threads[seated.threadId].isDead) thread.store.recover(seated);
    }
  }

  audit(attached) {
    this.kind.code.audit(this.kind.ledger, attached);
  }

  revokeAbandoned(thread) {
    for (const ticket of this.tickets) if (ticket.sender.isDead) this.owed.delete(ticket);
    thread.store.tickets.revokeAbandoned();
  }

  checkLive() {
    for (const { allocation } of this.stillOwed()) {
      ok(this.kind.ledger.sections.chunks[allocation.chunk] & 4, 'something live was freed');
      ok(
        allocation.bytes.every((byte) => byte === allocation.stamp),
        'live bytes have a second owner',
      );
    }
  }

  /** Stands for a thread that is waiting for memory. */
  listen() {
    this.home.store.wakeSignal.listen();
    this.listener = { notifies: counts.notify, live: this.home.store.usage().liveBuffers };
  }

  checkWoken() {
    const isRoomMade = this.home.store.usage().liveBuffers < this.listener.live;
    ok(!isRoomMade || counts.notify > this.listener.notifies, 'a waiter was not woken');
  }

  /** Takes all the room there is, which shows up any chunk that is wrongly on offer. */
  probe() {
    const holds = [];
    while (holds.length < 12 && (holds.length === 0 || holds.at(-1)) && this.name !== 'simple')
      holds.push(this.allocate(this.home, 64));
    this.checkLive();
    for (const hold of holds) this.release(hold);
  }

  /** Once the dead have been recovered, checks that just what is owed is live, and then that all of it comes back. */
  finish() {
    const { home } = this;
    this.checkWoken();
    this.probe();
    this.attachments.finish();
    for (const ticket of this.tickets) {
      const wasOwed = this.stillOwed().includes(ticket);
      const hold = this.receive(home, ticket);
      ok(hold !== undefined || !wasOwed, 'a handle was lost');
    }
    this.revokeAbandoned(home);
    const holds = this.stillOwed();
    const allocations = new Set(holds.map((hold) => hold.allocation));
    strictEqual(home.store.usage().liveBuffers - this.blockers.length, allocations.size, 'memory was lost');
    for (const hold of holds) {
      this.checkLive();
      this.release(hold);
    }
    for (const lease of this.blockers) lease.recycler.end(lease);
    this.checkEmpty();
  }

  checkEmpty() {
    const { store } = this.home;
    strictEqual(store.usage().liveBuffers, 0, 'memory was lost');
    this.audit({});
    const alive = this.threads.filter((thread) => !thread.isDead && thread.store);
    strictEqual(store.threads.list().length, alive.length, 'a seat was lost');
    if (this.name === 'cached') ok(store.take(POOL_BYTES, false), 'the whole pool cannot be allocated');
    if (this.name !== 'custom') return;
    store.trim();
    ok(!this.wasRecycledTwice && this.blocks.length === 6, 'recycle did not run once for each obtain');
  }

  /** A dead thread is owed nothing, and a ticket that one was receiving may have died with it. */
  stillOwed() {
    return [...this.owed].filter(
      (it) => !it.thread?.isDead && !it.receivers?.some((thread) => thread.isDead),
    );
  }

  owe(reference) {
    this.owed.add(reference);
    return reference;
  }

  use(ticket) {
    this.owed.delete(ticket);
    strictEqual(++ticket.uses, 1, 'a handle worked twice');
  }
}
