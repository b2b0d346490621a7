/** The values that cross threads, and how a thread that has never seen their allocator opens it. */
import { describe, failure } from '../errors.js';
import { LAYOUT_VERSION, Ledger, MAX_RECORDS } from '../layout/ledger.js';
import { MAX_PAYLOAD } from '../layout/words.js';
import { isShared } from '../memory/region.js';
import { recoverStopped } from './recovery.js';
import { findStore, noteShared, opener } from './registry.js';
import type { Store } from './store.js';
import { Ticket } from './tickets.js';

declare const opaque: unique symbol;

/** One reference to a buffer, on its way to any thread. It survives structured clone, and works once. */
export interface BufferHandle {
  readonly [opaque]: 'buffer';
}

/** An allocator, on its way to any thread. It survives structured clone, and works any number of times. */
export interface AllocatorHandle {
  readonly [opaque]: 'allocator';
}

/**
 * What a handle is of. The handles of a pool share one, so a message of many clones it once. The
 * memory lies deeper than console.log looks, since a clone cannot keep a custom inspector.
 */
type Subject = [
  layoutVersion: number,
  memory: [ledger: SharedArrayBuffer, bytes: SharedArrayBuffer | undefined],
  /** The ledger has it too, but making a view of memory that has just arrived takes a microsecond. */
  ledgerId: number,
];

/** Every key and object here adds to the cost of a message. */
interface Contents {
  /** A record and its serial number; for an allocator, `NO_TICKET`. */
  ticket: number;
  slabpool: Subject;
}

interface Abbreviated {
  ticket: number;
  slabpool: number;
}

const MAX_COMPARED = 4;
const NO_TICKET = -1;
const SERIALS = MAX_PAYLOAD + 1;
const subjects = new WeakMap<Store, Subject>();

export interface OpenHandle {
  store: Store;
  ticket: Ticket;
  bytes: SharedArrayBuffer;
}

/** No call follows `issue`, since a stack overflow there would lose the ticket. */
export function bufferHandle(
  store: Store,
  bytes: SharedArrayBuffer,
  issue: (ticket: Ticket) => void,
): BufferHandle {
  const slabpool = store.pool ? subjectOf(store) : newSubject(store, bytes);
  const ticket = new Ticket();
  issue(ticket);
  const contents: Contents = { ticket: ticket.serial * MAX_RECORDS + ticket.index, slabpool };
  return contents as unknown as BufferHandle;
}

export function allocatorHandle(store: Store): AllocatorHandle {
  return { ticket: NO_TICKET, slabpool: subjectOf(store) } satisfies Contents as unknown as AllocatorHandle;
}

export function openBufferHandle(handle: unknown): OpenHandle {
  const store = storeBehind(handle, 'buffer');
  const { ticket, slabpool } = handle as Contents;
  const bytes = store.pool ?? slabpool[1][1];
  if (!Number.isInteger(ticket) || ticket < 0 || ticket >= SERIALS * MAX_RECORDS || !isShared(bytes)) {
    throw notAHandle(handle, 'buffer');
  }
  return { store, ticket: new Ticket().named(ticket), bytes };
}

export function openAllocatorHandle(handle: unknown): Store {
  const store = storeBehind(handle, 'allocator');
  if ((handle as Contents).ticket !== NO_TICKET) throw notAHandle(handle, 'allocator');
  return store;
}

/** Shortens handles for a thread that still has `known`: one of the same pool just names its place there. */
export function abbreviate(handles: BufferHandle[], known: BufferHandle[]): void {
  for (const handle of handles as unknown as Array<Contents | Abbreviated>) {
    const [, , id] = handle.slabpool as Subject;
    if (findStore(id)?.pool === undefined) continue;
    const index = (known as unknown as Contents[])
      .slice(0, MAX_COMPARED)
      .findIndex((it) => it.slabpool[2] === id);
    if (index >= 0) handle.slabpool = index;
  }
}

export function expand(handles: BufferHandle[], known: BufferHandle[]): void {
  for (const handle of handles as unknown as Array<Contents | Abbreviated>) {
    if (typeof handle.slabpool === 'number')
      handle.slabpool = (known[handle.slabpool] as unknown as Contents).slabpool;
  }
}

function subjectOf(store: Store): Subject {
  let subject = subjects.get(store);
  if (subject === undefined) {
    subject = newSubject(store, store.pool);
    subjects.set(store, subject);
  }
  return subject;
}

function newSubject(store: Store, bytes: SharedArrayBuffer | undefined): Subject {
  noteShared(store);
  return [LAYOUT_VERSION, [store.ledger.memory, bytes], store.ledger.id];
}

function storeBehind(handle: unknown, type: string): Store {
  const subject = (handle as Contents | undefined)?.slabpool;
  if (!Array.isArray(subject)) throw notAHandle(handle, type);
  if (subject[0] !== LAYOUT_VERSION) {
    throw failure(
      'ERR_STALE_HANDLE',
      `this handle has layout version ${describe(subject[0])}, but this copy of slabpool uses ` +
        `${LAYOUT_VERSION}. Use one version of slabpool on both sides.`,
    );
  }
  const memory = subject[1]?.[0];
  const id = subject[2];
  if (!isShared(memory) || typeof id !== 'number') throw notAHandle(handle, type);
  const known = findStore(id);
  if (known !== undefined) return known;
  if (Ledger.idOf(memory) !== id) throw notAHandle(handle, type);
  const ledger = new Ledger(memory);
  const pool = subject[1][1];
  // A Wasm memory may have grown.
  const isWhole = isShared(pool) && pool.byteLength >= ledger.poolStart + ledger.maxBytes;
  if (ledger.kind === 'cached' && !isWhole) throw notAHandle(handle, type);
  const store = opener.forUse(ledger, pool);
  noteShared(store);
  recoverStopped(ledger);
  return store;
}

function notAHandle(value: unknown, type: string): Error {
  return failure(
    'ERR_STALE_HANDLE',
    `${describe(value)} is not a slabpool ${type} handle. Pass on what ${type}.share() returned, by ` +
      'postMessage or workerData; it does not survive JSON.',
  );
}
