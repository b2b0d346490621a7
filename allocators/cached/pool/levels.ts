/** A tree in a flat array, root first, so that the levels of a small pool share few pages of memory. */
export interface Levels {
  /** Where each level starts, from the leaves up. */
  readonly starts: number[];
  readonly lengths: number[];
  readonly words: number;
}

/** For a tree in which each word stands for 2^`shift` items, or words of the level below. */
export function levelsFor(items: number, shift: number): Levels {
  const lengths: number[] = [];
  do lengths.push((((lengths.at(-1) ?? items) - 1) >> shift) + 1);
  while (lengths[lengths.length - 1] > 1);
  const above = (level: number): number => lengths.slice(level + 1).reduce((sum, length) => sum + length, 0);
  return { starts: lengths.map((_, level) => above(level)), lengths, words: above(-1) };
}
