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
