import { isMainThread } from 'node:worker_threads';
import type { IoBuffer } from '../buffer/io-buffer.js';
import { Channel } from '../channel/channel.js';
import { cloneableError, flatten } from '../clone/thrown.js';
import { outOfRange } from '../errors.js';
import { exposePart } from '../memory/exposed.js';
import { abbreviate } from '../ownership/handles.js';
import { type Failure, kindOf, type Request, type Success } from './messages.js';
import { dropEach, isOurs, revokeAll, unpack } from './packing.js';
import { Result } from './result.js';
import { leavesSend, taskBegan, taskEnded, warnOfUnawaitedSend } from './unawaited.js';
import { sendYields } from './yields.js';

type Handler = (payload: never) => unknown;

/** No line of the user's is under a payload's receipt, so a stack would cost much and tell nothing. */
const PAYLOAD_SITE = "    at a task's payload, which is held until its handler settles";

/**
 * Wraps a worker's handler for `run`. The handler is lent each payload buffer until it settles;
 * to keep one, it takes a `duplicate()` or calls `acquire()`. Each buffer that it returns moves one
 * reference to the caller. For `stream` the handler is a generator, and so does each that it yields.
 */
// biome-ignore lint/suspicious/noExplicitAny: the payload's type is known only to the handler
export function task<Payload = any, Returned = unknown>(
  handler: (payload: Payload) => Returned,
): {
  (message: unknown): Promise<unknown>;
  /** For `remote`, and never set. The second half lets any wrapped handler be assigned to another. */
  readonly _types?: [payload: Payload, result: Awaited<Returned>] | unknown[];
} {
  if (typeof handler !== 'function') throw outOfRange('handler', 'a function', handler);
  return (message) =>
    kindOf(message) === 'request' ? serve(handler, message as Request) : serveBare(handler, message);
}

async function serve(handler: Handler, request: Request): Promise<unknown> {
  const success: Success = { slabpool: 'result', value: undefined, handles: [] };
  const lent: IoBuffer[] = [];
  let result: Result | undefined;
  taskBegan();
  try {
    for (const [memory, parts] of request.viewed ?? []) for (const part of parts) exposePart(memory, part);
    const payload = unpack(request, lent, PAYLOAD_SITE);
    const output = request.output && Channel.attach(request.output);
    // A stream's caller may have left while its task was queued.
    if (output?.isClosed) return success;
    let returned = handler(payload as never);
    if (isThenable(returned)) returned = await returned;
    if (output !== undefined) returned = await sendYields(returned, output, lent);
    result = new Result(returned);
    if (leavesSend()) success.leavesSend = true;
    const reply = result.pack(success, request);
    // Last, since an abbreviated handle cannot be revoked here.
    if (reply === success) abbreviate(success.handles, request.handles);
    return reply;
  } catch (error) {
    // First, while the views in the error still show the handler's bytes.
    const thrown = flatten(error, isOurs);
    revokeAll(success.handles);
    return { slabpool: 'failure', thrown, leavesSend: leavesSend() || undefined } satisfies Failure;
  } finally {
    taskEnded();
    dropEach(result === undefined ? lent : union(lent, result.buffers));
  }
}

/**
 * For a caller that used `pool.run`. piscina clones an error as it does a result, with the same
 * dangers. On the main thread the caller is not a pool but, say, a test, and nothing is cloned.
 */
async function serveBare(handler: Handler, payload: unknown): Promise<unknown> {
  let result: Result | undefined;
  taskBegan();
  try {
    const returned = await handler(payload as never);
    result = new Result(returned);
    return isMainThread && !result.needsReplacing ? returned : result.bare();
  } catch (error) {
    throw isMainThread ? error : cloneableError(error, isOurs);
  } finally {
    // The reply is the handler's own, and has no place for the warning.
    if (!isMainThread && leavesSend()) warnOfUnawaitedSend();
    taskEnded();
    dropEach(result?.buffers ?? []);
  }
}

function isThenable(value: unknown): boolean {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === 'function';
}

function union(lent: IoBuffer[], returned: IoBuffer[]): Iterable<IoBuffer> {
  if (lent.length > 8) return new Set([...lent, ...returned]);
  return lent.concat(returned.filter((buffer) => !lent.includes(buffer)));
}
