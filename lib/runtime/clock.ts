/** One clock for all threads, which setting the system's clock and faking timers leave alone. */
import { readFileSync } from 'node:fs';
import { getEnvironmentData, setEnvironmentData } from 'node:worker_threads';

/** The process's clock and the system's, read together as a worker was made. */
type Reading = [processMs: number, systemMs: number];

const KEY = 'slabpool.clock.1';
/** Node's uptime is the process's. Bun's and Deno's starts again in each worker. */
const IS_UPTIME_SHARED = process.versions.bun === undefined && process.versions.deno === undefined;

const { uptime } = process;
const { now: wallMs } = Date;
const originMs = IS_UPTIME_SHARED ? 0 : findOrigin();

/** Milliseconds since some moment before the process began. */
export function now(): number {
  return uptime() * 1000 + originMs;
}

/**
 * A worker carries on from its parent's clock, and the system's says only how long it took to start. A thread that
 * inherits nothing starts from the system's, as its siblings do.
 */
function findOrigin(): number {
  const inherited = getEnvironmentData(KEY) as { reading: Reading; originMs?: number } | undefined;
  // Another copy of slabpool on this thread has found it already.
  if (inherited?.originMs !== undefined) return inherited.originMs;
  const [processMs, thenMs] = inherited?.reading ?? [0, 0];
  const origin = processMs + Math.max(systemMs() - thenMs, 0) - uptime() * 1000;
  // Environment data is cloned for each new worker, which runs the getter.
  const reading = { get: (): Reading => [uptime() * 1000 + origin, systemMs()], enumerable: true };
  setEnvironmentData(KEY, Object.defineProperties({}, { reading, originMs: { value: origin } }));
  return origin;
}

/** Linux's uptime, in steps of 10 ms. Where that cannot be read, only the wall clock is the same on every thread. */
function systemMs(): number {
  try {
    return Number.parseFloat(readFileSync('/proc/uptime', 'latin1')) * 1000;
  } catch {
    return wallMs();
  }
}
