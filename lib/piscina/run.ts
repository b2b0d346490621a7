import { receiveMessageOnPort } from 'node:worker_threads';
import type { ChannelHandle } from '../channel/channel.js';
import { find } from '../clone/find.js';
import { revive } from '../clone/thrown.js';
import { isAllocatorView } from '../clone/view-copies.js';
import { outOfRange, warnOnce } from '../errors.js';
import { exposedPartsOf } from '../memory/exposed.js';
import { expand } from '../ownership/handles.js';
import { type Abortable, isEmitter, onAbort } from '../runtime/abort.js';
import {
  asMoved,
  type Deep,
  type Failure,
  kindOf,
  QUEUE_OPTIONS,
  type Request,
  type Success,
} from './messages.js';
import { PendingTask } from './orphans.js';
import { addHandle, isOurs, revokeAll, unpack } from './packing.js';
import { prepare, type WorkerPool } from './pool.js';
import { cannotClone } from './result.js';
import { warnOfUnawaitedSend } from './unawaited.js';

/**
 * `pool.run` for a payload with buffers anywhere in it, to a handler that is wrapped by `task`. It
 * takes references of its own before it returns. The caller releases the buffers in the result.
 */
// biome-ignore lint/suspicious/noExplicitAny: like piscina's, the result's type is known only to the caller
export function run<Result = any, Options = any>(
  pool: WorkerPool<Options>,
  payload: unknown,
  options?: NoInfer<Options>,
): Promise<Result> {
  return dispatch(pool, payload, options, undefined) as Promise<Result>;
}

/** `run`, or with an `output`, the task of a `stream`. */
export async function dispatch<Options>(
  pool: WorkerPool<Options>,
  payload: unknown,
  options: Options | undefined,
  output: ChannelHandle | undefined,
): Promise<unknown> {
  prepare(pool);
  const pending = new PendingTask();
  const { caller, task } = pending;
  const request: Request = { slabpool: 'request', caller, task, value: undefined, handles: [] };
  if (output !== undefined) request.output = output;
  let reply: unknown;
  let stopListening: (() => void) | undefined;
  try {
    const message = pack(request, payload) as never;
    const signal = (options as { signal?: Abortable } | undefined)?.signal;
    if (signal?.aborted === false || (isEmitter(signal) && !signal.aborted)) {
      // Each task gets a signal of its own, since piscina adds a listener for each and Node warns of many.
      const own = new AbortController();
      stopListening = onAbort(signal, () => own.abort(signal.reason));
      options = { ...options, signal: own.signal } as Options;
    }
    reply = await pool.run(message, options);
    return open(reply, request);
  } catch (error) {
    // The caller's stack may have no room left to clean up in.
    await undefined;
    throw error;
  } finally {
    stopListening?.();
    pending.finish(reply !== undefined);
    // Those that the worker has received are its own to drop, or recovery's.
    if (kindOf(reply) !== 'result') revokeAll(request.handles);
  }
}

/** Fills in the request, and returns what to give the pool. */
function pack(request: Request, payload: unknown): object {
  const moved = asMoved(payload);
  const queueOptions = (payload as { [QUEUE_OPTIONS]?: unknown } | undefined)?.[QUEUE_OPTIONS];
  if (queueOptions !== undefined) Object.assign(request, { [QUEUE_OPTIONS]: queueOptions });
  const found = find(moved ? moved.value : payload, (value) => {
    if (isAllocatorView(value)) noteView(request, value);
    return isOurs(value);
  });
  if (found.errors.length > 0) throw found.errors[0];
  // Only now, since a getter may have moved, resized or released a buffer.
  request.value = found.replace(found.matches.map((match) => addHandle(request, match, request)));
  return moved ? moved.around(request, moved.transferList) : request;
}

function noteView(request: Request, view: ArrayBufferView): void {
  request.viewed ??= new Map();
  request.viewed.set(view.buffer, exposedPartsOf(view.buffer) ?? []);
  warnOnce(
    'SLABPOOL_UNHELD_VIEW',
    "a payload of run() holds a view of a buffer's memory, such as bytes() returns. A view holds no reference, " +
      "so after a release or an abort the worker may use another buffer's bytes. Pass the buffer itself.",
  );
}

function open(reply: unknown, request: Request): unknown {
  if (kindOf(reply) === 'result') {
    expand((reply as Success).handles, request.handles);
    return unpack(heed(reply as Success));
  }
  if (kindOf(reply) === 'deep') return unpack(heed(readDeep(reply as Deep)));
  if (kindOf(reply) === 'failure') throw revive(heed(reply as Failure).thrown);
  throw outOfRange("the worker's reply", 'that of a handler wrapped in task()', reply);
}

function heed<Kind extends Success | Failure>(reply: Kind): Kind {
  if (reply.leavesSend) warnOfUnawaitedSend();
  return reply;
}

function readDeep({ port, handles }: Deep): Success {
  try {
    return receiveMessageOnPort(port)?.message;
  } catch (cause) {
    revokeAll(handles);
    throw cannotClone(cause);
  } finally {
    port.close();
  }
}
