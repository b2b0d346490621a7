import { failure } from '../../errors.js';
import type { Right } from '../pieces/rights.js';

/** What `read` gives when nothing is ready. The reader calls its `wake` when that may have changed. */
export const PENDING = Symbol('pending');
export const END = Symbol('end');

/** One way to pull from any source, and to stop it. It makes no promise of its own. */
export interface Reader {
  /** What may be done with the piece that `read` last gave. */
  readonly right: Right;
  /** The next piece, `PENDING` or `END`. Throws if the source has failed. */
  read(): unknown;
  /** Throws if the source is known to have failed. */
  check(): void;
  /** Call when a piece is no longer needed. */
  finishedWith(piece: unknown): void;
  /** Stops the source. With `isFailure`, the input was at fault, and its sender may be owed a reply. */
  stop(isFailure: boolean): Promise<unknown> | undefined;
  /** Lets go of a source that has ended. */
  detach(): void;
}

export function cutOff(): Error {
  return failure(
    'ERR_STREAM_CLOSED',
    'the stream was reset or destroyed before its input ended. What came may be incomplete.',
  );
}
