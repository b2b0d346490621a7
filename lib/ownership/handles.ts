/** The values that cross threads, and how a thread that has never seen their allocator opens it. */
import { isSharedArrayBuffer } from 'node:util/types';
import { describe, failure } from '../errors.js';
import { type Kind, LAYOUT_VERSION, Ledger, MAX_RECORDS } from './ledger.js';
import { findStore } from './recovery.js';
import type { Store, Ticket } from './store.js';
import { MAX_PAYLOAD } from './words.js';

declare const opaque: unique symbol;

/** One reference to a buffer, on its way to any thread. It survives structured clone, and works once. */
export interface BufferHandle {
  readonly [opaque]: 'buffer';
}

/** An allocator, on its way to any thread. It survives structured clone, and works any number of times. */
export interface AllocatorHandle {
  readonly [opaque]: 'allocator';
}

interface Contents extends Partial<Ticket> {
  slabpool: 'buffer' | 'allocator';
  layout: number;
  /** Nested past the depth that console.log shows, since a clone cannot keep a custom inspector. */
  memory: [[ledger: SharedArrayBuffer, bytes: SharedArrayBuffer | undefined]];
}

export interface OpenHandle extends Ticket {
  store: Store;
  bytes: SharedArrayBuffer;
}

type Opener = (ledger: Ledger, pool: SharedArrayBuffer | undefined) => Store;
const openers = new Map<Kind, Opener>();

export function registerKind(kind: Kind, opener: Opener): void {
  openers.set(kind, opener);
}

export function bufferHandle(
  store: Store,
  { record, serial }: Ticket,
  bytes: SharedArrayBuffer,
): BufferHandle {
  const memory: Contents['memory'] = [[store.ledger.memory, bytes]];
  const contents: Contents = { slabpool: 'buffer', layout: LAYOUT_VERSION, record, serial, memory };
  return contents as unknown as BufferHandle;
}

export function allocatorHandle(store: Store): AllocatorHandle {
  const memory: Contents['memory'] = [[store.ledger.memory, store.pool]];
  const contents: Contents = { slabpool: 'allocator', layout: LAYOUT_VERSION, memory };
  return contents as unknown as AllocatorHandle;
}

export function openBufferHandle(handle: unknown): OpenHandle {
  const { record, serial, memory } = contentsOf(handle, 'buffer');
  const bytes = memory[0][1];
  if (!isBelow(record, MAX_RECORDS) || !isBelow(serial, MAX_PAYLOAD + 1) || !isSharedArrayBuffer(bytes)) {
    throw notAHandle(handle, 'buffer');
  }
  return { store: storeOf(handle as Contents), record, serial, bytes };
}

export function openAllocatorHandle(handle: unknown): Store {
  return storeOf(contentsOf(handle, 'allocator'));
}

function contentsOf(handle: unknown, type: Contents['slabpool']): Contents {
  const contents = handle as Contents | undefined;
  if (contents?.slabpool !== type) throw notAHandle(handle, type);
  if (contents.layout !== LAYOUT_VERSION) {
    throw failure(
      'ERR_STALE_HANDLE',
      `this handle has layout version ${describe(contents.layout)}, but this copy of slabpool uses ` +
        `${LAYOUT_VERSION}. Use one version of slabpool on both sides.`,
    );
  }
  if (!isSharedArrayBuffer(contents.memory?.[0]?.[0])) throw notAHandle(handle, type);
  return contents;
}

function storeOf(contents: Contents): Store {
  const [memory, pool] = contents.memory[0];
  const id = Ledger.idOf(memory);
  if (id === undefined) throw notAHandle(contents, contents.slabpool);
  const known = findStore(id);
  if (known !== undefined) return known;
  const ledger = new Ledger(memory);
  if (ledger.kind === 'cached' && pool?.byteLength !== ledger.maxBytes)
    throw notAHandle(contents, contents.slabpool);
  return (openers.get(ledger.kind) as Opener)(ledger, pool);
}

function isBelow(value: unknown, bound: number): value is number {
  return Number.isInteger(value) && (value as number) >= 0 && (value as number) < bound;
}

function notAHandle(value: unknown, type: string): Error {
  return failure(
    'ERR_STALE_HANDLE',
    `${describe(value)} is not a slabpool ${type} handle. Pass on what ${type}.share() returned, by ` +
      'postMessage or workerData; it does not survive JSON.',
  );
}
