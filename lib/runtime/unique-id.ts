import { threadId } from 'node:worker_threads';
import { now } from './clock.js';

const { random } = Math;
/** Odd, so that no two threads have the same multiple of it. */
const THREAD_STRIDE = 0x13c6ef372fe94fn;

/**
 * A random number of 53 bits, without the 4 ms that node:crypto takes to load. The thread and the time are mixed in,
 * since a program may have seeded or replaced `Math.random`.
 */
export function uniqueId(): number {
  const [chance, nanoseconds] = [random() * 2 ** 53, now() * 1e6].map((it) => BigInt(Math.floor(it)));
  return Number(BigInt.asUintN(53, chance + nanoseconds + BigInt(threadId) * THREAD_STRIDE));
}
