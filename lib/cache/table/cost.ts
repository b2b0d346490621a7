/** What an entry counts for against its cache's limits: its kind and its size, in one word. */
import { payloadOf, stateOf, word } from '../../layout/words.js';

/** These are also the states of a live entry's word, which is why they start at 4. */
export const enum Kind {
  /** It may be evicted. */
  Resident = 4,
  Pinned,
  /** It has no value, only the note of a load. */
  Placeholder,
}

export const enum Total {
  Units,
  Entries,
  Placeholders,
  PinnedUnits,
  PinnedEntries,
  Count,
}

export type Cost = number;

export const NO_COST = 0;
/** Sizes are counted in the smallest chunk's, so that any pool's total fits in a word. */
export const UNIT_BYTES = 64;

export function costOf(kind: Kind, chunkBytes: number): Cost {
  return word(kind, chunkBytes / UNIT_BYTES);
}

export const kindOf: (cost: Cost) => Kind = stateOf;
export const unitsOf: (cost: Cost) => number = payloadOf;

/** What an entry adds to one of the totals. */
export function partOf(cost: Cost, total: Total): number {
  const kind = kindOf(cost);
  if (total === Total.Units) return unitsOf(cost);
  if (total === Total.Entries) return kind === Kind.Resident || kind === Kind.Pinned ? 1 : 0;
  if (total === Total.Placeholders) return kind === Kind.Placeholder ? 1 : 0;
  if (kind !== Kind.Pinned) return 0;
  return total === Total.PinnedUnits ? unitsOf(cost) : 1;
}
