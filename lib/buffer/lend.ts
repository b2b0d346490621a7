import { outOfRange, warnOfCallback } from '../errors.js';
import type { BufferBytes } from './bytes.js';

/** What `lend` calls. It may use `bytes` until it calls `done`, its promise settles, or it throws. */
export type Borrower = (bytes: Buffer, done: (error?: unknown) => void) => unknown;

/** The reference is a slice, so the lender's `free()` cannot drop it, and a resize cannot move the bytes. */
export function lend(buffer: BufferBytes & { slice(): BufferBytes }, borrower: Borrower): Promise<unknown> {
  const bytes = buffer.bytes();
  if (typeof borrower !== 'function') throw outOfRange('the borrower', 'a function', borrower);
  const held = buffer.slice();
  return new Promise((resolve, reject) => {
    let hasSucceeded = false;
    const succeed = (result?: unknown): void => {
      hasSucceeded ||= !held.isReleased;
      held.free();
      resolve(result);
    };
    const fail = (error: unknown): void => {
      // Too late for the promise, but it should not vanish.
      if (hasSucceeded) warnOfCallback('the function given to lend', error);
      held.free();
      reject(error);
    };
    const done = (error?: unknown): void => {
      if (held.isReleased) return;
      if (error) fail(error);
      else succeed();
    };
    try {
      const result = borrower(bytes, done);
      if (isPromiseLike(result)) result.then(succeed, fail);
    } catch (error) {
      fail(error);
    }
  });
}

function isPromiseLike(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === 'function';
}
