import type { SharedCache } from 'slabpool';
import { seeded, zipf } from '../random.js';
import { type Contestant, sink } from './harness.js';

export const KEYS = 10_000;
const SCRIPT_LENGTH = 2 ** 20;

/** Flat strings of 20 characters, as keys that came from a parser are. */
export function keysOf(count: number): string[] {
  return JSON.parse(
    JSON.stringify(
      Array.from({ length: count }, (_, index) => `user:${`${index}`.padStart(7, '0')}:profile`),
    ),
  );
}

/** Gives the next key of a script that was drawn beforehand, evenly or by Zipf's law. */
export function scriptOf(keys: string[], skew = 0, seed = 3): () => string {
  const draw = zipf(seeded(seed), keys.length, skew);
  // Scattered, so that the hot keys are not the ones that were set first.
  const ranks = Int32Array.from({ length: SCRIPT_LENGTH }, () => (draw() * 7919) % keys.length);
  let step = 0;
  return () => {
    step = (step + 1) & (SCRIPT_LENGTH - 1);
    return keys[ranks[step]];
  };
}

export function gets(cache: SharedCache, nextKey: () => string): Contestant {
  return (count) => {
    for (let left = count; left > 0; left--) {
      const value = cache.get(nextKey());
      if (value === undefined) throw new Error('a key is missing');
      sink.value = value.get(0);
      value.release();
    }
  };
}
