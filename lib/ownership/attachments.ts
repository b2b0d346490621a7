/** An _attachment_ is a channel or a cache: it has shared memory of its own, and belongs to one pool. */
import { threadId } from 'node:worker_threads';
import { describe, failure } from '../errors.js';
import { countUp } from '../layout/atomics.js';
import { type Ledger, MAX_NAME_LENGTH } from '../layout/ledger.js';
import { bytesOf, layOut } from '../layout/sections.js';
import { pressureFor } from '../memory/pressure.js';
import { isShared } from '../memory/region.js';
import { reserveShared } from '../memory/shared.js';
import { WeakValues } from '../runtime/weak-values.js';
import { allocatorHandle, openAllocatorHandle } from './handles.js';
import type { Store } from './store.js';

const enum Fact {
  Ledger,
  Number,
  Bytes,
  NameLength,
  Count,
}

const MAX_SETTINGS = 8;
const TYPICAL_RESIDENT_BYTES = 64 * 1024;
const HEADER = {
  facts: [Float64Array, Fact.Count + MAX_SETTINGS],
  name: [Uint8Array, 2 * MAX_NAME_LENGTH],
} as const;
export const HEADER_BYTES = bytesOf(HEADER);

let unnamed = 0;

/** The start of an attachment's memory, which its creator writes before anyone else sees it. */
export class Header {
  /** Counts the pool's attachments. */
  readonly number: number;
  /** No other attachment in the process has it. */
  readonly id: string;
  readonly name: string;
  readonly settings: number[];
  readonly pressure = pressureFor(TYPICAL_RESIDENT_BYTES);

  /** Reserves a header and `bytes` more. Without a name, the attachment is called by its kind, its thread and a count. */
  static reserve(
    ledger: Ledger,
    kind: string,
    name: string | undefined,
    settings: number[],
    bytes: number,
  ): SharedArrayBuffer {
    const memory = reserveShared(HEADER_BYTES + bytes);
    const header = layOut(HEADER, memory, 0);
    const number = countUp(ledger.sections.names);
    const text = name ?? `${kind}-${threadId}-${++unnamed}`;
    header.facts.set([ledger.id, number, memory.byteLength, text.length, ...settings]);
    header.name.set(Buffer.from(text, 'utf16le'));
    return memory;
  }

  constructor(readonly memory: SharedArrayBuffer) {
    const { facts, name } = layOut(HEADER, memory, 0);
    this.number = facts[Fact.Number];
    this.id = idOf(facts);
    this.name = Buffer.from(name.subarray(0, 2 * facts[Fact.NameLength])).toString('utf16le');
    this.settings = [...facts.subarray(Fact.Count)];
  }
}

function idOf(facts: Float64Array): string {
  return `${facts[Fact.Ledger]}.${facts[Fact.Number]}`;
}

/** The memory lies deeper than console.log looks. */
type Contents = [allocator: unknown, nested: [memory: [SharedArrayBuffer]]];

/** The shared attachments of one kind that this thread knows, with one object for each. */
export class Attachments<Attached extends object> {
  private readonly known = new WeakValues<string, Attached>();

  /** `field` is the one key of a handle. */
  constructor(
    private readonly kind: string,
    private readonly field: string,
    private readonly open: (store: Store, memory: SharedArrayBuffer) => Attached,
  ) {}

  handleOf(attached: Attached, store: Store, { memory, id }: Header): object {
    this.remember(id, () => attached);
    return { [this.field]: [allocatorHandle(store), [[memory]]] satisfies Contents };
  }

  attach(handle: unknown): Attached {
    const contents = (handle as Record<string, Contents | undefined> | undefined)?.[this.field];
    const memory = contents?.[1]?.[0]?.[0];
    if (isShared(memory) && memory.byteLength >= HEADER_BYTES) {
      const store = openAllocatorHandle(contents?.[0]);
      const facts = new Float64Array(memory, 0, Fact.Count);
      if (facts[Fact.Ledger] === store.ledger.id && facts[Fact.Bytes] === memory.byteLength)
        return this.remember(idOf(facts), () => this.open(store, memory));
    }
    throw failure(
      'ERR_STALE_HANDLE',
      `${describe(handle)} is not a slabpool ${this.kind} handle. Pass on what ${this.kind}.share() returned, by ` +
        'postMessage or workerData; it does not survive JSON.',
    );
  }

  values(): Attached[] {
    return this.known.values();
  }

  private remember(id: string, make: () => Attached): Attached {
    const known = this.known.get(id);
    if (known !== undefined) return known;
    const made = make();
    this.known.set(id, made);
    return made;
  }
}
