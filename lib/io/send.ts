import { WriteStream } from 'node:fs';
import { Socket } from 'node:net';
import type { Writable } from 'node:stream';
import { IoBuffer } from '../buffer/io-buffer.js';
import { CompositeBuffer } from '../composite/composite-buffer.js';
import { failure, outOfRange } from '../errors.js';

type Settle = (error?: Error | null) => void;

const unsettled = new WeakMap<Writable, Set<Settle>>();

/**
 * Writes a buffer's remaining bytes, or a whole composite, in call order. The caller may release
 * at once. The promise settles when the destination has taken the bytes, so awaiting it is
 * back-pressure. Sockets and files read the pool's memory directly; anything else gets a copy.
 */
export async function send(
  destination: Writable | NodeJS.WritableStream,
  source: IoBuffer | CompositeBuffer,
): Promise<void> {
  const writable = destination as Writable;
  if (typeof writable?.write !== 'function' || typeof writable.once !== 'function') {
    throw outOfRange('writable', 'a writable stream', writable);
  }
  if (!(source instanceof IoBuffer || source instanceof CompositeBuffer)) {
    throw outOfRange('source', 'an IoBuffer or a CompositeBuffer', source);
  }
  const parts = source instanceof IoBuffer ? [source.slice()] : source.buffers();
  const releaseAll = (): void => {
    for (const part of parts) part.free();
  };
  try {
    if (writable.destroyed || writable.writableEnded) throw closed(writable);
    const lends = letsGoAtCallback(writable);
    const chunks = parts
      .filter((part) => part.hasRemaining)
      .map((part) => (lends ? part.bytes() : part.getBytes(part.remaining)));
    if (!lends) releaseAll();
    if (chunks.length > 0) await writeAll(writable, chunks);
  } finally {
    releaseAll();
  }
}

/** True only of Node's own code. A PassThrough, like most transforms, passes the same chunk on. */
function letsGoAtCallback(writable: Writable): boolean {
  return [Socket.prototype, WriteStream.prototype].some(
    (known) =>
      writable._write === known._write &&
      writable._writev === known._writev &&
      writable.write === known.write,
  );
}

function writeAll(writable: Writable, chunks: Buffer[]): Promise<void> {
  return new Promise((resolve, reject) => {
    const pending = unsettledOf(writable);
    const settle: Settle = (error) => {
      pending.delete(settle);
      // A socket that is destroyed in mid-write reports success for what it dropped.
      if (error || socketOf(writable)?.destroyed) reject(error ?? closed(writable));
      else resolve();
    };
    pending.add(settle);
    const last = chunks.pop() as Buffer;
    writable.cork?.();
    try {
      for (const chunk of chunks) writable.write(chunk);
      // Callbacks come in order, after a failure too, so the last speaks for all.
      writable.write(last, settle);
    } finally {
      writable.uncork?.();
    }
  });
}

/** The writable itself, or the socket under an HTTP message. */
function socketOf(writable: Writable): Socket | undefined {
  return writable instanceof Socket ? writable : (writable as { socket?: Socket }).socket;
}

/** A stalled stream that is destroyed may never call back. After `close` it reads nothing more. */
function unsettledOf(writable: Writable): Set<Settle> {
  const known = unsettled.get(writable);
  if (known !== undefined) return known;
  const pending = new Set<Settle>();
  unsettled.set(writable, pending);
  writable.on('close', () => {
    for (const settle of pending) settle(closed(writable));
  });
  return pending;
}

function closed(writable: Writable): Error {
  const message = 'the destination was ended or destroyed before it took the bytes. Stop sending to it.';
  return failure('ERR_STREAM_CLOSED', message, writable.errored ? { cause: writable.errored } : undefined);
}
