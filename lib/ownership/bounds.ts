/** What a ticket delivers. It waits in shared memory, so a handle has no bounds that could be altered. */
export interface Bounds {
  /** Of the buffer's first byte, in its SharedArrayBuffer. */
  offset: number;
  capacity: number;
  position: number;
  limit: number;
  flags: number;
  allocatedBy: number;
}

export function emptyBounds(): Bounds {
  return { offset: 0, capacity: 0, position: 0, limit: 0, flags: 0, allocatedBy: 0 };
}

/** The first two words are one double: the offset and the flags. */
const enum Field {
  Capacity = 2,
  Position,
  Limit,
  AllocatedBy,
}

export const BOUNDS_WORDS = 6;
export const FLAG_VALUES = 256;

/** Keeps bounds among other words, at any even index. */
export class PackedBounds {
  private readonly doubles: Float64Array;

  constructor(private readonly words: Int32Array) {
    this.doubles = new Float64Array(words.buffer, words.byteOffset, words.length >> 1);
  }

  write(at: number, bounds: Bounds): void {
    const { words } = this;
    this.doubles[at >> 1] = bounds.offset * FLAG_VALUES + bounds.flags;
    words[at + Field.Capacity] = bounds.capacity;
    words[at + Field.Position] = bounds.position;
    words[at + Field.Limit] = bounds.limit;
    words[at + Field.AllocatedBy] = bounds.allocatedBy;
  }

  read(at: number, bounds: Bounds): void {
    const { words } = this;
    const offsetAndFlags = this.doubles[at >> 1];
    const offset = Math.floor(offsetAndFlags / FLAG_VALUES);
    bounds.offset = offset;
    bounds.capacity = words[at + Field.Capacity];
    bounds.position = words[at + Field.Position];
    bounds.limit = words[at + Field.Limit];
    bounds.flags = (offsetAndFlags - offset * FLAG_VALUES) | 0;
    bounds.allocatedBy = words[at + Field.AllocatedBy];
  }
}
