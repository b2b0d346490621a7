/**
 * Makes a handler's result safe to post. piscina clones it later, where an exception ends the
 * worker and all its tasks, and when the handler's buffers may already have new owners.
 */

import { MessageChannel } from 'node:worker_threads';
import { IoBuffer } from '../buffer/io-buffer.js';
import { find } from '../clone/find.js';
import { type Found, MAX_DEPTH } from '../clone/graph.js';
import { ViewCopies } from '../clone/view-copies.js';
import { failure, messageOf, quote } from '../errors.js';
import { exposedPartsOf } from '../memory/exposed.js';
import type { Tag } from '../ownership/record-fields.js';
import { asMoved, type Deep, type Moved, moving, type Success } from './messages.js';
import { addHandle, isOurs, notShareable } from './packing.js';

/** No worker's stack is too small to clone this many levels. */
const SAFE_DEPTH = 64;
/** No version of Node rebuilds this many on the main thread. */
const HOPELESS_DEPTH = 8000;
const MAX_QUOTED = 200;

export class Result {
  /** The buffers in it, even if it cannot be sent. */
  readonly buffers: IoBuffer[] = [];
  private readonly copies = new ViewCopies();
  private readonly moved: Moved | undefined;
  private readonly found: Found;

  constructor(returned: unknown) {
    this.moved = asMoved(returned);
    const value = this.moved ? this.moved.value : returned;
    this.found = find(value, (candidate) => this.copies.take(candidate) || isOurs(candidate));
    for (const match of this.found.matches) if (match instanceof IoBuffer) this.buffers.push(match);
  }

  /** Whether it holds a view of an allocator's memory, or an object of ours. */
  get needsReplacing(): boolean {
    return this.found.matches.length > 0;
  }

  /** Fills in `reply` for a caller that used `run`, and returns what to give the pool. */
  pack(reply: Success, tag: Tag): unknown {
    reply.value = this.snapshot((match) => {
      if (match instanceof IoBuffer && match.isReleased) throw returnedReleased();
      return addHandle(reply, match, tag);
    });
    return this.found.depth() > MAX_DEPTH ? this.throughPort(reply) : this.cloneable(reply);
  }

  /** For a caller that used `pool.run`, and so could not receive a handle. */
  bare(): unknown {
    const depth = this.found.depth();
    if (depth > HOPELESS_DEPTH) throw cannotClone(new RangeError(`it is ${depth} levels deep`));
    return this.cloneable(
      this.snapshot((match) => {
        throw match instanceof IoBuffer ? returnedToBareRun() : notShareable(match);
      }),
    );
  }

  private snapshot(handleOf: (match: object) => object): unknown {
    const { found, copies } = this;
    if (found.errors.length > 0) throw found.errors[0];
    return found.snapshot(found.matches.map((match) => copies.of(match) ?? handleOf(match)));
  }

  /** Only a clone can tell whether an instance clones. What it gives is sent, as that is sure to clone again. */
  private cloneable(message: unknown): unknown {
    const { found, moved } = this;
    if (found.isPlain && found.depth() <= SAFE_DEPTH && moved === undefined) return message;
    try {
      if (moved === undefined) return structuredClone(message);
      const transfer = this.transferList();
      const clone = structuredClone({ message, transfer }, { transfer });
      return moved.around(clone.message, clone.transfer);
    } catch (cause) {
      throw cannotClone(cause);
    }
  }

  /** A message that is too deep for its receiver's stack is lost, unless the receiver takes it from a port itself. */
  private throughPort(reply: Success): object {
    const { port1, port2 } = new MessageChannel();
    try {
      port1.postMessage(reply, this.transferList());
    } catch (cause) {
      throw cannotClone(cause);
    } finally {
      port1.close();
    }
    return moving({ slabpool: 'deep', port: port2, handles: reply.handles } satisfies Deep, [port2]);
  }

  /** An allocator's memory stays where it is: its views have been copied. */
  private transferList(): ArrayBuffer[] {
    return (this.moved?.transferList.filter((it) => exposedPartsOf(it) === undefined) ?? []) as ArrayBuffer[];
  }
}

function returnedReleased(): Error {
  return failure(
    'ERR_RELEASED',
    'the task returned a buffer that was already released. Returning a buffer gives its reference to the ' +
      'caller, so do not also release it. If it is declared with "using", return buffer.acquire().',
  );
}

function returnedToBareRun(): Error {
  return failure(
    'ERR_NOT_SHAREABLE',
    'the task returned a buffer to pool.run(). Call it with run() of slabpool/piscina.',
  );
}

export function cannotClone(cause: unknown): Error {
  const reason = quote(messageOf(cause).slice(0, MAX_QUOTED));
  return failure(
    'ERR_NOT_SHAREABLE',
    `the task's result cannot be cloned: ${reason}. Leave that value out, or call a generator with stream().`,
    { cause },
  );
}
