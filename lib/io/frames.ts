import { type Allocator, allocatorOrDefault } from '../allocation/allocator.js';
import { handsOver } from '../buffer/handed-over.js';
import type { IoBuffer } from '../buffer/io-buffer.js';
import { checkBoolean, checkOptions, checkSignal } from '../checks.js';
import { outOfRange } from '../errors.js';
import { warnOfIgnored, warnOfMisspeltOptions } from '../option-names.js';
import { Assembler } from './framing/assembler.js';
import type { Decoder, DecoderOptions } from './framing/decoders.js';
import { FrameIterator, type Policy } from './framing/frame-iterator.js';
import { CheckedSplitter } from './framing/splitter.js';
import { Reservations } from './pieces/reservations.js';
import type { ByteSource } from './sources/source.js';
import { lineSplitterFor } from './text/lines.js';

/** Options of `frames`. */
export interface FramesOptions {
  /** This thread's default allocator by default. */
  allocator?: Allocator;
  /** Waits on a full pool, in place of `ERR_POOL_EXHAUSTED`. False by default. */
  waitForRoom?: boolean;
  /** An error or an early exit leaves a Node stream open, with what was read ahead put back. False by default. */
  keepOpen?: boolean;
  /** Ends it with an `AbortError`, also while it waits for input or room. */
  signal?: AbortSignal;
}

/**
 * The frames in a source: `for await (using frame of frames(socket, lines())) …`. The consumer
 * releases each frame. Buffers from the source stay their owner's to release. An error or an early
 * exit stops the source; its normal end leaves a socket open for replies.
 */
export function frames(
  source: ByteSource,
  decoder: Decoder,
  options?: FramesOptions,
): AsyncIterableIterator<IoBuffer> {
  const { allocator, waitForRoom = false, keepOpen = false, signal } = checkOptions(options);
  warnOfMisspeltOptions('frames', options, ['allocator', 'waitForRoom', 'keepOpen', 'signal']);
  if (typeof decoder?.measure !== 'function')
    throw outOfRange('decoder', 'a decoder, such as lines()', decoder);
  const { maxFrameBytes = decoder.maxFrameBytes } = (options ?? {}) as DecoderOptions;
  if (maxFrameBytes !== decoder.maxFrameBytes)
    warnOfIgnored(
      'maxFrameBytes of frames',
      maxFrameBytes,
      'given to the decoder, as in lines({ maxFrameBytes })',
    );
  const assembler = new Assembler(
    lineSplitterFor(decoder) ?? new CheckedSplitter(decoder),
    Reservations.of(allocatorOrDefault(allocator)),
    checkBoolean('waitForRoom', waitForRoom),
  );
  const policy: Policy = {
    signal: checkSignal(signal),
    mode: checkBoolean('keepOpen', keepOpen) ? 'peek' : 'pull',
    keepsOpen: (): boolean => keepOpen,
  };
  return handsOver(new FrameIterator(source, assembler, policy));
}
