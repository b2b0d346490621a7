import type { Worker } from 'node:worker_threads';
import { outOfRange } from '../errors.js';
import { watchWorker } from '../threads/exits.js';
import { asMoved, kindOf, QUEUE_OPTIONS, type Reply, type Request } from './messages.js';
import { PendingTask } from './orphans.js';
import { findBuffers, pack, revokeAll, unpack } from './packing.js';
import { revive } from './thrown.js';

/** What `run` needs of a `Piscina`. */
export interface WorkerPool<Options> {
  run(task: never, options?: Options): Promise<unknown>;
  readonly threads: readonly Worker[];
  on(event: 'error', listener: (error: Error) => void): unknown;
  listenerCount(event: 'error'): number;
}

const prepared = new WeakSet<object>();

/**
 * `pool.run` for a payload with buffers anywhere in it, to a handler that is wrapped by `task`. It
 * takes references of its own before it returns. The caller releases the buffers in the result.
 */
// biome-ignore lint/suspicious/noExplicitAny: like piscina's, the result's type is known only to the caller
export async function run<Result = any, Options = any>(
  pool: WorkerPool<Options>,
  payload: unknown,
  options?: NoInfer<Options>,
): Promise<Result> {
  if (!prepared.has(pool)) prepare(pool);
  const moved = asMoved(payload);
  const pending = new PendingTask();
  let request: Request | undefined;
  let reply: unknown;
  try {
    const { value, handles } = pack(findBuffers(moved ? moved.value : payload), pending);
    request = { slabpool: 'request', caller: pending.caller, task: pending.task, value, handles };
    const queueOptions = (payload as { [QUEUE_OPTIONS]?: unknown } | undefined)?.[QUEUE_OPTIONS];
    if (queueOptions !== undefined) Object.assign(request, { [QUEUE_OPTIONS]: queueOptions });
    reply = await pool.run((moved ? moved.around(request) : request) as never, options);
    return open(reply) as Result;
  } finally {
    // Those that the worker has received are its own to drop, or recovery's.
    if (request !== undefined && kindOf(reply) !== 'result') revokeAll(request.handles);
    pending.finish(reply !== undefined);
  }
}

function open(message: unknown): unknown {
  const reply = message as Reply;
  if (kindOf(reply) === 'result') return unpack(reply as Reply & { slabpool: 'result' }).value;
  if (kindOf(reply) === 'failure') throw revive((reply as Reply & { slabpool: 'failure' }).thrown);
  throw outOfRange("the worker's reply", 'that of a handler wrapped in task()', message);
}

function prepare<Options>(pool: WorkerPool<Options>): void {
  if (typeof pool?.run !== 'function' || !Array.isArray(pool.threads))
    throw outOfRange('pool', 'a Piscina', pool);
  prepared.add(pool);
  // Later workers are watched as they start.
  for (const worker of pool.threads) watchWorker(worker);
  // piscina reports a result that crosses with an abort as an error, fatal without a listener.
  pool.on('error', (error) => {
    const isLateReply = /^Unexpected message from Worker:.*slabpool/s.test(error?.message);
    if (!isLateReply && pool.listenerCount('error') === 1) throw error;
  });
}
