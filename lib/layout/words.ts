/**
 * Chunks, records and pages each have one 32-bit word, and that word is the truth about them:
 *
 *   | sign | payload: 28 bits | state: 3 bits |
 *
 * Every change of owner is one atomic operation on one word, and a word that is in the middle of
 * something names the thread that is doing it. So a kill leaves no step half done, and recovery
 * can see exactly what is left to finish.
 */

export const MAX_PAYLOAD = 2 ** 28 - 1;

export function word(state: number, payload: number): number {
  return (payload << 3) | state;
}

export function stateOf(value: number): number {
  return value & 7;
}

export function payloadOf(value: number): number {
  return value >> 3;
}

/**
 *   Free --claim--> Held --first share--> Counted --a kill in mid-count--> Uncounted
 *     ^              | ^                     |                                 |
 *     '---release----' '----last record goes-'---------------------------------'
 */
export const enum Chunk {
  /** Not a chunk at present: outside any open slab, or an unused entry of a table. */
  None = 0,
  /** Payload: the size class, so that a claim made on a stale hint cannot take a chunk of another size. */
  Free = 1,
  /** A custom allocator's chunk, released elsewhere, that its own thread has yet to recycle. */
  Returned = 2,
  /** As Free, but its memory has gone back to the system. It becomes Free before it is claimed. */
  Purged = 3,
  /** Payload: the one holder. A negative one is no thread: see `queued`. */
  Held = 4,
  /** As Held, but the holder's buffers were collected without a release. */
  Forgotten = 5,
  /** Held through records. Payload: how many, and whether a cache has had the chunk. */
  Counted = 6,
  /** Held through records, which must be searched for. Payload: a version, new at each share. */
  Uncounted = 7,
}

export function isLive(chunkWord: number): boolean {
  return (chunkWord & Chunk.Held) !== 0;
}

/** The word of a chunk that a channel holds, as its own ticket. */
export function queued(serial: number): number {
  return word(Chunk.Held, ~serial);
}

export function isQueued(chunkWord: number): boolean {
  return chunkWord < 0;
}

/** Whether a chunk's word names its holder itself, with no records. */
export function isExclusive(chunkWord: number): boolean {
  return (chunkWord & 6) === Chunk.Held && !isQueued(chunkWord);
}
