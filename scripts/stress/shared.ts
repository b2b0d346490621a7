import type {
  Allocator,
  AllocatorHandle,
  BufferHandle,
  CacheHandle,
  ChannelHandle,
  IoBuffer,
} from 'slabpool';

export const POOL_BYTES = 8 * 2 ** 20;
/** A pool so small that two survivors cannot both have their buffer, and must wait for each other. */
export const TIGHT_POOL_BYTES = 256 * 1024;
export const MAX_ITEMS = 2 ** 23;

export interface Setup {
  seed: number;
  /** The main pool, a simple allocator, and the tight pool. */
  allocators: AllocatorHandle[];
  channels: ChannelHandle[];
  cache: CacheHandle;
  /** Indexed by `Tally`. It is shared, so that a worker's last findings outlive it. */
  tallies: BigInt64Array;
  /** What has happened to each item of a channel since the last audit. */
  fates: Uint8Array;
}

export const Tally = {
  operations: 0,
  corruptions: 1,
  notZeroed: 2,
  misdelivered: 3,
  items: 4,
  survivorRounds: 5,
  misread: 6,
  moves: 7,
  loads: 8,
  /** The thread that is loading. */
  loader: 9,
  countsBegun: 10,
  countsEnded: 11,
} as const;
export const Fate = { sent: 1, received: 2 } as const;

/** A handle, and the byte that its buffer is full of. */
export interface Message {
  handle: BufferHandle;
  stamp: number;
}

/** Checks every byte: the first, and that each equals the next. */
export function verify(buffer: IoBuffer, stamp: number, tallies: BigInt64Array): void {
  const bytes = buffer.bytes();
  const isWhole = bytes[0] === stamp && bytes.compare(bytes, 1, bytes.length, 0, bytes.length - 1) === 0;
  if (!isWhole) Atomics.add(tallies, stamp === 0 ? Tally.notZeroed : Tally.corruptions, 1n);
}

/** Makes and checks the items of channels: a sender, a number that only rises, and bytes made from that. */
export class Items {
  private readonly lastSeen = new Map<string, number>();

  constructor(private readonly setup: Pick<Setup, 'tallies' | 'fates'>) {}

  make(allocator: Allocator, sender: number): { buffer: IoBuffer; noteSent(): void } {
    const { tallies, fates } = this.setup;
    const buffer = allocator.allocateUnsafe(64);
    const number = Number(Atomics.add(tallies, Tally.items, 1n));
    buffer.sweep(stampOf(number)).putInt(0, sender).putDouble(4, number);
    return { buffer, noteSent: () => void Atomics.or(fates, number % MAX_ITEMS, Fate.sent) };
  }

  /** Releases it too. */
  check(buffer: IoBuffer | undefined, channel: number): void {
    if (buffer === undefined) return;
    const { tallies, fates } = this.setup;
    const source = `${channel} ${buffer.getInt()}`;
    const number = buffer.getDouble();
    const isRepeat = (Atomics.or(fates, number % MAX_ITEMS, Fate.received) & Fate.received) !== 0;
    if (isRepeat || number <= (this.lastSeen.get(source) ?? -1)) Atomics.add(tallies, Tally.misdelivered, 1n);
    this.lastSeen.set(source, number);
    verify(buffer, stampOf(number), tallies);
    buffer.release();
  }

  /** Call when every sender so far has stopped. */
  forgetSenders(): void {
    this.lastSeen.clear();
  }
}

function stampOf(number: number): number {
  return 1 + (number % 255);
}

export function ifNot<T>(code: string, attempt: () => T): T | undefined {
  try {
    return attempt();
  } catch (error) {
    if ((error as { code?: string }).code !== code) throw error;
    return undefined;
  }
}
