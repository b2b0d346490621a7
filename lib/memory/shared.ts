import { failure, formatBytes } from '../errors.js';

export function allocateShared(bytes: number): SharedArrayBuffer {
  try {
    return new SharedArrayBuffer(bytes);
  } catch (cause) {
    const advice = 'Ask for less, or raise the memory limits of the process.';
    throw failure('ERR_POOL_EXHAUSTED', `the system refused ${formatBytes(bytes)}. ${advice}`, { cause });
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
