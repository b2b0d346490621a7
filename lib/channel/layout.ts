/**
 * A channel's shared memory. It is reserved whole, and a ring is touched only if its seat sends.
 *
 *   section  holds                                      written by
 *   header   its name, number and capacity              the creator  (ownership/attachments.ts)
 *   status   open, closed or destroyed; rings in use    anyone, atomically
 *   rings    one for each seat of the pool              see ring.ts
 */
import { type Ledger, MAX_THREADS } from '../layout/ledger.js';
import { bytesOf, layOut } from '../layout/sections.js';
import { HEADER_BYTES, Header } from '../ownership/attachments.js';
import { Ring } from './ring.js';

/** With a ring for each of 1,024 seats, this stays under the 4 GiB that Node 20 can reserve for free. */
export const MAX_CAPACITY = 2 ** 18;

export const enum Status {
  State,
  Rings,
  Count,
}

const PLAN = { status: [Int32Array, Status.Count] } as const;
const RINGS_START = HEADER_BYTES + bytesOf(PLAN);

export class ChannelLayout extends Header {
  readonly capacity = this.settings[0] | 0;
  readonly status = layOut(PLAN, this.memory, HEADER_BYTES).status;

  static create(ledger: Ledger, capacity: number, name: string | undefined): ChannelLayout {
    const bytes = bytesOf(PLAN) + 4 * Ring.wordsFor(capacity) * MAX_THREADS;
    return new ChannelLayout(Header.reserve(ledger, 'channel', name, [capacity], bytes));
  }

  ringWords(seat: number): Int32Array {
    const words = Ring.wordsFor(this.capacity);
    return new Int32Array(this.memory, RINGS_START + 4 * words * seat, words);
  }
}
