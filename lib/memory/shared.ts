import { MessageChannel, receiveMessageOnPort } from 'node:worker_threads';
import { failure, refusedBySystem } from '../errors.js';

export function allocateShared(bytes: number): SharedArrayBuffer {
  try {
    return new SharedArrayBuffer(bytes);
  } catch (cause) {
    throw refusedBySystem(bytes, cause);
  }
}

/**
 * For memory that will mostly stay untouched. It never grows, but V8 maps a growable buffer so
 * that Linux does not count it against the machine. Plain ones do count, and enough of them make
 * every `spawn` fail with ENOMEM. Views of it must be given a length, or they are slow.
 */
export function reserveShared(bytes: number): SharedArrayBuffer {
  try {
    return new SharedArrayBuffer(bytes, { maxByteLength: bytes });
  } catch {
    // Node 20 has none over 4 GiB.
    return allocateShared(bytes);
  }
}

const cloneable = new WeakSet<SharedArrayBuffer>();

/** Node 26 sends the resizable buffer of a Wasm memory and then cannot receive it, so the message would be lost. */
export function checkCloneable(memory: SharedArrayBuffer): void {
  if (!memory.growable || cloneable.has(memory)) return;
  try {
    deserializeOnce(memory);
  } catch (cause) {
    throw failure(
      'ERR_NOT_SHAREABLE',
      'this memory is the resizable buffer of a WebAssembly.Memory, which this version of Node cannot pass to another ' +
        "thread. Use what the memory's buffer was before toResizableBuffer(), or what toFixedLengthBuffer() returns.",
      { cause },
    );
  }
  cloneable.add(memory);
}

/** A test runner's vm context may have no `structuredClone`. */
function deserializeOnce(memory: SharedArrayBuffer): void {
  const { port1, port2 } = new MessageChannel();
  port1.postMessage(memory);
  port1.close();
  receiveMessageOnPort(port2);
}
