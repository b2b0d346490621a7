import { MessageChannel, type MessagePort } from 'node:worker_threads';

/** What may be done with a piece's memory. */
export const enum Tenure {
  /** Its source may write to it again, so what is to be kept must be copied. */
  Borrowed,
  /** Nothing will write to it, so it can be kept in place of a copy. */
  Fresh,
  /** Nothing else has ever seen it, so it can also be freed. */
  Owned,
}

/** Below this, freeing costs more than the garbage does. */
const MIN_FREED_BYTES = 16 * 1024;

let closedPort: MessagePort | undefined;

/**
 * Frees an owned piece that has been copied. Left to the garbage collector, 32 MiB of them pile up
 * between collections, so each new one is cold memory, and V8 takes the pile for a growing heap.
 */
export function finishWith(bytes: Uint8Array, tenure: Tenure): void {
  if (tenure !== Tenure.Owned || bytes.length < MIN_FREED_BYTES) return;
  const memory = bytes.buffer as ArrayBuffer;
  if (memory.byteLength !== bytes.length) return;
  try {
    if (typeof memory.transfer === 'function') memory.transfer(0);
    else {
      // Node 20 has no such method, but drops what is sent to a closed port.
      closedPort ??= newClosedPort();
      closedPort.postMessage(undefined, [memory]);
    }
  } catch {
    // It cannot be detached, and is left to the garbage collector.
  }
}

function newClosedPort(): MessagePort {
  const { port1 } = new MessageChannel();
  port1.close();
  return port1;
}
