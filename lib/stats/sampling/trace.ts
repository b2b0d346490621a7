/**
 * What is known of a tracked chunk. It is kept as one double, so that it is written whole, and is 0 for any other chunk.
 *
 *   | 0, 2 bits | weight, 9 | site + 1, 13 | time in milliseconds, 40 |
 *
 * The weight is a logarithm plus one. So the double is never NaN or denormal, and can be compared.
 */

const SITE_BITS = 13;
const HIGH_TIME_BITS = 8;
const STEPS_PER_DOUBLING = 16;

const bits = new DataView(new ArrayBuffer(8));

/** A trace without its time, as a small integer. `chance` is how likely the allocation was to be tracked. */
export function packSample(site: number, chance: number): number {
  const weight = Math.round(-Math.log2(chance) * STEPS_PER_DOUBLING) + 1;
  return (weight << SITE_BITS) | (site + 1);
}

export function packTrace(sample: number, timeMs: number): number {
  bits.setUint32(0, (sample << HIGH_TIME_BITS) | (timeMs / 2 ** 32));
  bits.setUint32(4, timeMs);
  return bits.getFloat64(0);
}

export function withSite(trace: number, site: number): number {
  const change = (site - siteOf(trace)) << HIGH_TIME_BITS;
  bits.setUint32(0, highWordOf(trace) + change);
  return bits.getFloat64(0);
}

/** `UNTRACKED` for a trace of 0. */
export function siteOf(trace: number): number {
  return ((highWordOf(trace) >> HIGH_TIME_BITS) % 2 ** SITE_BITS) - 1;
}

/** How many allocations the tracked one stands for, itself included. */
export function weightOf(trace: number): number {
  return 2 ** (((highWordOf(trace) >> (HIGH_TIME_BITS + SITE_BITS)) - 1) / STEPS_PER_DOUBLING);
}

export function timeOf(trace: number): number {
  return (highWordOf(trace) % 2 ** HIGH_TIME_BITS) * 2 ** 32 + bits.getUint32(4);
}

function highWordOf(trace: number): number {
  bits.setFloat64(0, trace);
  return bits.getUint32(0);
}
