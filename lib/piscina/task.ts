import type { IoBuffer } from '../buffer/io-buffer.js';
import { describe, failure, outOfRange } from '../errors.js';
import { asMoved, kindOf, type Reply, type Request } from './messages.js';
import { findBuffers, pack, unpack } from './packing.js';
import { flatten } from './thrown.js';

/**
 * Wraps a worker's handler for `run`. The handler is lent each payload buffer until it settles;
 * to keep one, it takes a `duplicate()` or calls `acquire()`. Each buffer that it returns moves one
 * reference to the caller.
 */
// biome-ignore lint/suspicious/noExplicitAny: the payload's type is known only to the handler
export function task<Payload = any>(
  handler: (payload: Payload) => unknown,
): (message: unknown) => Promise<unknown> {
  if (typeof handler !== 'function') throw outOfRange('handler', 'a function', handler);
  return async (message) => {
    if (kindOf(message) !== 'request') return serveBare(await handler(message as Payload));
    const request = message as Request;
    const returned: IoBuffer[] = [];
    let lent: IoBuffer[] = [];
    try {
      const payload = unpack(request);
      lent = payload.buffers;
      const result = await handler(payload.value as Payload);
      const moved = asMoved(result);
      const found = findBuffers(moved ? moved.value : result, returned);
      if (returned.some((buffer) => buffer.isReleased)) throw returnedReleased();
      // piscina would end the worker, and every task on it.
      if (found.uncloneable !== undefined) throw cannotClone(found.uncloneable);
      const { value, handles } = pack(found, request);
      const reply: Reply = { slabpool: 'result', value, handles };
      return moved ? moved.around(reply) : reply;
    } catch (error) {
      return { slabpool: 'failure', thrown: flatten(error) } satisfies Reply;
    } finally {
      for (const buffer of new Set([...lent, ...returned])) buffer[Symbol.dispose]();
    }
  };
}

/** For a caller that used `pool.run`, and so could not receive a buffer. */
function serveBare(result: unknown): unknown {
  const { matches } = findBuffers(result);
  if (matches.length === 0) return result;
  for (const buffer of matches) buffer[Symbol.dispose]();
  throw failure(
    'ERR_NOT_SHAREABLE',
    'the task returned a buffer to pool.run(). Call it with run() of slabpool/piscina.',
  );
}

function returnedReleased(): Error {
  return failure(
    'ERR_RELEASED',
    'the task returned a buffer that was already released. Returning a buffer gives its reference to the ' +
      'caller, so do not also release it or declare it with "using".',
  );
}

function cannotClone(value: unknown): Error {
  return failure(
    'ERR_NOT_SHAREABLE',
    `the task's result holds ${describe(value)}, which cannot be cloned. Leave it out.`,
  );
}
