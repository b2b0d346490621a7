import type { Allocator } from '../allocation/allocator.js';
import type { IoBuffer } from '../buffer/io-buffer.js';
import { allocatorOrDefault } from '../buffer/origin.js';
import { checkOptions } from '../checks.js';
import { Assembler } from './assembler.js';
import type { Decoder } from './decoders.js';
import { type ByteSource, handsOver, Puller } from './source.js';

/**
 * The frames in a source: `for await (using frame of frames(socket, lines())) …`. The consumer
 * releases each frame. Buffers from the source stay their owner's to release. An error or an early
 * exit stops the source; its normal end leaves a socket open for replies.
 */
export function frames(
  source: ByteSource,
  decoder: Decoder,
  options?: { allocator?: Allocator },
): AsyncIterableIterator<IoBuffer> {
  const assembler = new Assembler(decoder, allocatorOrDefault(checkOptions(options).allocator));
  return handsOver(new FrameIterator(new Puller(source), assembler));
}

type Step = IteratorResult<IoBuffer, undefined>;

/** Not a generator, which costs several promises a frame and cannot be stopped while it waits for input. */
class FrameIterator implements AsyncIterableIterator<IoBuffer> {
  readonly #source: Puller;
  readonly #assembler: Assembler;
  #pulling: Promise<Step> | undefined;
  #hasInputEnded = false;
  #isClosed = false;

  constructor(source: Puller, assembler: Assembler) {
    this.#source = source;
    this.#assembler = assembler;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<Step> {
    if (this.#pulling !== undefined) {
      const again = (): Promise<Step> => this.next();
      return this.#pulling.then(again, again);
    }
    try {
      const step = this.#ready();
      if (step !== undefined) return Promise.resolve(step);
    } catch (error) {
      return this.#fail(error);
    }
    this.#pulling = this.#pull();
    return this.#pulling;
  }

  async return(): Promise<Step> {
    if (!this.#isClosed) {
      this.#close();
      const stopping = this.#source.stop(this.#pulling !== undefined);
      // A source that is waiting for input may not answer until it comes.
      if (this.#pulling === undefined) await stopping;
      else stopping.catch(() => {});
    }
    return { value: undefined, done: true };
  }

  #ready(): Step | undefined {
    if (!this.#isClosed) {
      const frame = this.#assembler.next(this.#hasInputEnded);
      if (frame !== undefined) return { value: frame, done: false };
      if (!this.#hasInputEnded) return undefined;
      this.#close();
    }
    return { value: undefined, done: true };
  }

  async #pull(): Promise<Step> {
    try {
      for (;;) {
        const { value, done } = await this.#source.next();
        if (done) this.#hasInputEnded = true;
        else if (!this.#isClosed) this.#assembler.feed(value);
        this.#source.finishedWith(value);
        const step = this.#ready();
        if (step === undefined) continue;
        this.#pulling = undefined;
        return step;
      }
    } catch (error) {
      // A source that throws at once gets here before `next` has noted the pull.
      await undefined;
      this.#pulling = undefined;
      return this.#isClosed ? { value: undefined, done: true } : await this.#fail(error);
    }
  }

  async #fail(error: unknown): Promise<never> {
    // The first error is the one that explains.
    await this.return().catch(() => {});
    throw error;
  }

  #close(): void {
    this.#isClosed = true;
    this.#assembler.free();
  }
}
