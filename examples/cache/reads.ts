import { BLOCK_BYTES, PAGE_BYTES, PAGES_PER_BLOCK } from './blocks.cjs';

export const SKEW = 0.9;
export const READS_PER_TASK = 64;
const READS_PER_BLOCK = 64;
const FEWEST_TASKS = 16;

/** Each task's offsets. Blocks are drawn by Zipf's law, and a page evenly from the block. */
export function planTasks(pages: number): number[][] {
  // A fixed seed, so that runs can be compared.
  let state = 1;
  const random = (): number => {
    state = (state * 48271) % 0x7fffffff;
    return state / 0x7fffffff;
  };
  // Shuffled, so that the popular blocks are not all at the start of the file.
  const byRank = Array.from({ length: Math.ceil(pages / PAGES_PER_BLOCK) }, (_, block) => [random(), block])
    .sort(([left], [right]) => left - right)
    .map(([, block]) => block);
  let total = 0;
  const cumulative = byRank.map((_, rank) => {
    total += (rank + 1) ** -SKEW;
    return total;
  });
  const nextOffset = (): number => {
    const drawn = random() * total;
    let [low, high] = [0, byRank.length - 1];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (cumulative[middle] < drawn) low = middle + 1;
      else high = middle;
    }
    const block = byRank[low];
    const page = Math.floor(random() * Math.min(PAGES_PER_BLOCK, pages - block * PAGES_PER_BLOCK));
    return block * BLOCK_BYTES + page * PAGE_BYTES;
  };
  const length = Math.max(Math.ceil((byRank.length * READS_PER_BLOCK) / READS_PER_TASK), FEWEST_TASKS);
  return Array.from({ length }, () => Array.from({ length: READS_PER_TASK }, nextOffset));
}
