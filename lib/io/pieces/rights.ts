import { MessageChannel, type MessagePort } from 'node:worker_threads';

/** The most that may be done with a piece's memory. */
export const enum Right {
  /** The piece's source may write to it again. */
  Copy,
  /** Nothing will write to the piece, so it can be kept in place of a copy. */
  Keep,
  /** Nothing else has ever seen the piece. */
  Free,
}

/** Freeing a shorter piece costs more than the garbage does. */
const MIN_FREED_BYTES = 16 * 1024;

let closedPort: MessagePort | undefined;

/**
 * Frees a piece that has been copied, if that is allowed. Left to the garbage collector, 32 MiB of them pile up
 * between collections, so each new one is cold memory, and V8 takes the pile for a growing heap.
 */
export function finishWith(bytes: Uint8Array, right: Right): void {
  if (right !== Right.Free || bytes.length < MIN_FREED_BYTES) return;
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
