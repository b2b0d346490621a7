/**
 * A channel's shared memory. It is reserved whole, and a ring is touched only if its seat sends.
 *
 *   section  holds                                      written by
 *   facts    what never changes                         the creator, before anyone else sees it
 *   name     the channel's name, as UTF-16              the same
 *   status   open, closed or destroyed; rings in use    anyone, atomically
 *   rings    one for each seat of the pool              see ring.ts
 */

import { countUp } from '../layout/atomics.js';
import { type Ledger, MAX_NAME_LENGTH, MAX_THREADS } from '../layout/ledger.js';
import { bytesOf, layOut } from '../layout/sections.js';
import { pressureFor } from '../memory/pressure.js';
import { reserveShared } from '../memory/shared.js';
import { Ring } from './ring.js';

/** With a ring for each of 1,024 seats, this stays under the 4 GiB that Node 20 can reserve for free. */
export const MAX_CAPACITY = 2 ** 18;

const TYPICAL_RESIDENT_BYTES = 64 * 1024;

const enum Fact {
  Ledger,
  Number,
  Capacity,
  NameLength,
  Count,
}

export const enum Status {
  State,
  Rings,
  Count,
}

const PLAN = {
  facts: [Float64Array, Fact.Count],
  name: [Uint8Array, 2 * MAX_NAME_LENGTH],
  status: [Int32Array, Status.Count],
} as const;
const RINGS_START = bytesOf(PLAN);

const bytesFor = (capacity: number): number => RINGS_START + 4 * Ring.wordsFor(capacity) * MAX_THREADS;

export class ChannelLayout {
  /** Counts the pool's channels. */
  readonly number: number;
  readonly capacity: number;
  readonly name: string;
  readonly status: Int32Array;
  readonly pressure = pressureFor(TYPICAL_RESIDENT_BYTES);

  static create(ledger: Ledger, capacity: number, givenName: string | undefined): ChannelLayout {
    const memory = reserveShared(bytesFor(capacity));
    const { facts, name } = layOut(PLAN, memory, 0);
    facts[Fact.Ledger] = ledger.id;
    facts[Fact.Number] = countUp(ledger.sections.names);
    facts[Fact.Capacity] = capacity;
    const text = givenName ?? `channel-${facts[Fact.Number]}`;
    facts[Fact.NameLength] = text.length;
    name.set(Buffer.from(text, 'utf16le'));
    return new ChannelLayout(memory);
  }

  /** The number of the channel in `memory`, if it is one of this ledger's. */
  static numberIn(memory: SharedArrayBuffer, ledger: Ledger): number | undefined {
    if (memory.byteLength < RINGS_START) return undefined;
    const facts = new Float64Array(memory, 0, Fact.Count);
    const isWhole = facts[Fact.Ledger] === ledger.id && memory.byteLength === bytesFor(facts[Fact.Capacity]);
    return isWhole ? facts[Fact.Number] : undefined;
  }

  constructor(readonly memory: SharedArrayBuffer) {
    const { facts, name, status } = layOut(PLAN, memory, 0);
    this.number = facts[Fact.Number];
    this.capacity = facts[Fact.Capacity] | 0;
    this.name = Buffer.from(name.subarray(0, 2 * facts[Fact.NameLength])).toString('utf16le');
    this.status = status;
  }

  ringWords(seat: number): Int32Array {
    const words = Ring.wordsFor(this.capacity);
    return new Int32Array(this.memory, RINGS_START + 4 * words * seat, words);
  }
}
