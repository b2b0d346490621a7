import { type Allocator, allocatorOrDefault } from '../allocation/allocator.js';
import type { IoBuffer } from '../buffer/io-buffer.js';
import { checkOptions, checkSignal, checkSize } from '../checks.js';
import { failure, hasCode, outOfRange } from '../errors.js';
import { warnOfMisspeltOptions } from '../option-names.js';
import { type Consumer, FrameIterator, type Policy } from './framing/frame-iterator.js';
import { PartialBuffer } from './pieces/partial-buffer.js';
import { Piece } from './pieces/piece.js';
import { Reservations } from './pieces/reservations.js';
import type { ByteSource } from './sources/source.js';

/** Options of `readAll`. */
export interface ReadAllOptions {
  /** This thread's default allocator by default. */
  allocator?: Allocator;
  /** More is `ERR_TOO_LARGE`, with a Node stream left open. 16 MiB by default. */
  maxBytes?: number;
  /** The announced length, if there is one. Another length is `ERR_BAD_DATA`. */
  size?: number;
  /** Ends it with an `AbortError`, also while it waits for input or room. */
  signal?: AbortSignal;
}

/**
 * One buffer, for the caller to release, with all the bytes of any source that `frames` takes. It
 * waits for room in the allocator, and holds none of it while it does.
 */
export async function readAll(source: ByteSource, options?: ReadAllOptions): Promise<IoBuffer> {
  const { allocator, maxBytes = 16 * 2 ** 20, size, signal } = checkOptions(options);
  warnOfMisspeltOptions('readAll', options, ['allocator', 'maxBytes', 'size', 'signal']);
  // A peer can announce any length. One that no buffer could hold is too large, not a bad argument.
  if (size !== undefined && !(Number.isInteger(size) && size >= 0)) {
    throw outOfRange('size', 'an integer from 0, or undefined if no length was announced', size);
  }
  const body = new Body(
    Reservations.of(allocatorOrDefault(allocator)),
    checkSize('maxBytes', maxBytes),
    size,
  );
  const policy: Policy = { signal: checkSignal(signal), mode: 'flow', keepsOpen: isTooLarge };
  const whole = (await new FrameIterator(source, body, policy).next()).value as IoBuffer;
  body.reservations.core.tracker.moveSite(whole._lease);
  return whole;
}

function isTooLarge(error: unknown): boolean {
  return hasCode(error, 'ERR_TOO_LARGE');
}

/** The whole input as one frame. */
class Body implements Consumer {
  readonly piece = new Piece();
  readonly isFinished = true;
  consumed = 0;
  needsRoom: PartialBuffer | undefined = undefined;
  private partial: PartialBuffer | undefined = undefined;

  constructor(
    readonly reservations: Reservations,
    private readonly maxBytes: number,
    private readonly size: number | undefined,
  ) {}

  next(isLast: boolean): IoBuffer | undefined {
    const { piece, size } = this;
    this.consumed += piece.remaining;
    this.checkLength(this.consumed, isLast);
    this.partial ??= new PartialBuffer(this.reservations, size);
    if (piece.remaining > 0) this.partial.add(piece.take(piece.remaining), piece.right);
    if (!isLast) return undefined;
    const whole = this.partial.finish(true);
    this.needsRoom = whole === undefined ? this.partial : undefined;
    return whole;
  }

  free(): void {
    this.partial?.free();
  }

  private checkLength(length: number, isLast: boolean): void {
    const { size, maxBytes } = this;
    if ((size ?? length) > maxBytes) {
      const problem = `the input is ${size ?? `at least ${length}`} bytes, over the limit of ${maxBytes}`;
      throw failure('ERR_TOO_LARGE', `${problem}. Refuse it, or raise maxBytes.`);
    }
    if (size === undefined || length === size || (length < size && !isLast)) return;
    const problem = length < size ? `ended after ${length}` : `has at least ${length}`;
    throw failure(
      'ERR_BAD_DATA',
      `the input was announced as ${size} bytes, but ${problem}. Check the sender, and the size option.`,
    );
  }
}
