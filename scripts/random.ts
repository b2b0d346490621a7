/** A seeded source of numbers in [0, 1): xorshift32. */
export function seeded(seed: number): () => number {
  let state = Math.imul(seed + 1, 0x9e3779b1) | 1;
  return () => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) / 2 ** 32;
  };
}

/** A size from `min` to `max`, with each doubling equally likely. */
export function logUniform(random: () => number, min: number, max: number): number {
  return Math.floor(min * (max / min) ** random());
}

/** Draws ranks from 0 below `count`, each with a chance in proportion to 1 / (rank + 1)^`skew`. */
export function zipf(random: () => number, count: number, skew: number): () => number {
  let sum = 0;
  const sums = Float64Array.from({ length: count }, (_, rank) => {
    sum += (rank + 1) ** -skew;
    return sum;
  });
  return () => {
    const wanted = random() * sum;
    let [low, high] = [0, count - 1];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (sums[middle] < wanted) low = middle + 1;
      else high = middle;
    }
    return low;
  };
}
