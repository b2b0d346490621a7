/** What `run` needs of a pool, and does once for each. */
import { errorMonitor } from 'node:events';
import type { Worker } from 'node:worker_threads';
import { checkSignal } from '../checks.js';
import { failure, outOfRange } from '../errors.js';
import { type Abortable, isEmitter } from '../runtime/abort.js';
import { watchWorker } from '../threads/exits.js';

/** What `run` needs of a `Piscina`. */
export interface WorkerPool<Options> {
  run(task: never, options?: Options): Promise<unknown>;
  readonly threads: readonly Worker[];
  on(event: 'error', listener: (error: Error) => void): unknown;
  listenerCount(event: 'error'): number;
}

export const POOL_OPTIONS = ['name', 'filename', 'signal', 'transferList'];

/** piscina also takes an emitter of `'abort'`, and `null` for no signal. */
export function checkPoolSignal(signal: unknown): Abortable | undefined {
  return isEmitter(signal) ? signal : checkSignal((signal ?? undefined) as AbortSignal);
}

const prepared = new WeakSet<object>();

export function prepare<Options>(pool: WorkerPool<Options>): void {
  if (prepared.has(pool)) return;
  if (typeof pool?.run !== 'function' || !Array.isArray(pool.threads) || typeof pool.on !== 'function')
    throw outOfRange('pool', 'a Piscina', pool);
  // Its workers may be processes, and a task whose worker exits never settles. By now it may have none to look at.
  if ('recycleWorkers' in pool && 'cancelPendingTasks' in pool) throw tinypoolRefused();
  // Later workers are watched as they start.
  for (const worker of pool.threads) watchWorker(worker);
  ignoreLateReplies(pool);
  // Last, so that after an exception the next call starts again.
  prepared.add(pool);
}

/** piscina reports a result that crosses with an abort as an error, which is fatal without a listener. */
function ignoreLateReplies<Options>(pool: WorkerPool<Options>): void {
  let listenersBefore = 0;
  // The monitor runs first, so it counts even a listener that removes itself, as one from `once` does.
  pool.on(errorMonitor as never, () => {
    listenersBefore = pool.listenerCount('error');
  });
  pool.on('error', (error) => {
    const isLateReply = /^Unexpected message from Worker:.*slabpool/s.test(error?.message);
    if (!isLateReply && Math.max(listenersBefore, pool.listenerCount('error')) === 1) throw error;
  });
}

function tinypoolRefused(): Error {
  return failure(
    'ERR_OUT_OF_RANGE',
    'pool must be a Piscina, but is a Tinypool. Use piscina, or pass buffer.share() to pool.run() and call ' +
      'IoBuffer.receive() in the worker.',
  );
}
