import { Piscina } from 'piscina';
import { run } from 'slabpool/piscina';
import { cleanups } from '../support/allocators.js';

export const WORKER = new URL('./worker.cjs', import.meta.url).href;

export function startPool(options) {
  const pool = new Piscina({ filename: WORKER, name: 'echo', minThreads: 1, maxThreads: 1, ...options });
  cleanups.push(() => pool.destroy());
  return pool;
}

/** Runs a function's source as the handler. It is given the payload, and the tools in worker.cjs. */
export const runAs = (pool, handler, payload) =>
  run(pool, { source: `${handler}`, ...payload }, { name: 'evaluate' });

/** The same, by piscina's own `run`. */
export const runBareAs = (pool, handler, payload) =>
  pool.run({ source: `${handler}`, ...payload }, { name: 'evaluate' });
