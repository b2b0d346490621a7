/** The worker's side of `stream`: it sends what a handler's generator yields. */
import { types } from 'node:util';
import { type CopySource, copyInto, lengthOf } from '../buffer/copy-source.js';
import { IoBuffer } from '../buffer/io-buffer.js';
import { type Allocate, allocatingFor } from '../channel/allocating.js';
import type { Channel } from '../channel/channel.js';
import { failure, outOfRange } from '../errors.js';
import { dropEach } from './packing.js';
import { Result } from './result.js';

type Source = AsyncIterator<unknown> | Iterator<unknown>;

const TRANSFER = { transfer: true };

/** Settles when the generator has ended. If the caller has left, that is at its next `yield`. */
export async function sendYields(returned: unknown, channel: Channel, lent: IoBuffer[]): Promise<void> {
  const output = new Output(channel, new Set(lent));
  const source = sourceOf(returned);
  if (source === undefined) {
    output.discard(returned);
    throw outOfRange("the result of stream()'s handler", 'a generator, as from "async function*"', returned);
  }
  if (channel.isClosed) return end(source, output);
  let step = await source.next();
  for (; !step.done; step = await source.next()) {
    try {
      await output.send(step.value);
    } catch (error) {
      // As in `for await`, the first error is the one that counts.
      await end(source, output).catch(() => {});
      throw error;
    }
  }
  output.discard(step.value);
}

function sourceOf(returned: unknown): Source | undefined {
  if (types.isGeneratorObject(returned)) return returned;
  return (returned as Partial<AsyncIterable<unknown>> | undefined)?.[Symbol.asyncIterator]?.();
}

/** A generator's `finally` may yield again. */
async function end(source: Source, output: Output): Promise<void> {
  let step: IteratorResult<unknown> | undefined;
  do {
    step = await source.return?.();
    output.discard(step?.value);
  } while (step?.done === false && types.isGeneratorObject(source));
}

/** Takes one reference from each buffer that it is given, whether or not that can be sent. */
class Output {
  private readonly allocate: Allocate;

  constructor(
    private readonly channel: Channel,
    private readonly lent: Set<IoBuffer>,
  ) {
    this.allocate = allocatingFor(channel._queue);
  }

  send(value: unknown): Promise<void> {
    if (!(value instanceof IoBuffer)) return this.sendCopy(value);
    if (value.isReleased) throw yieldedReleased();
    if (value._lease.recycler.store !== this.channel._queue.store) return this.sendCopy(value);
    return this.isOnlyLent(value) ? this.channel.send(value) : this.transfer(value);
  }

  /** For a value that is not sent, which may have buffers anywhere in it. */
  discard(value: unknown): void {
    this.drop(new Result(value).buffers);
  }

  private transfer(buffer: IoBuffer): Promise<void> {
    const references = buffer._references;
    const sending = this.channel.send(buffer, TRANSFER);
    // A send that is refused at once takes nothing.
    if (buffer._references === references) dropEach([buffer]);
    return sending;
  }

  private async sendCopy(value: unknown): Promise<void> {
    let copy: IoBuffer;
    try {
      const length = lengthOf('a yielded value', value as CopySource);
      copy = copyInto(await this.allocate(length), value as CopySource, length);
    } catch (error) {
      this.discard(value);
      throw error;
    }
    if (value instanceof IoBuffer) this.drop([value]);
    await this.transfer(copy);
  }

  private drop(buffers: IoBuffer[]): void {
    dropEach(buffers.filter((buffer) => !this.isOnlyLent(buffer)));
  }

  /** A payload buffer's last reference is given up only when the generator ends. */
  private isOnlyLent(buffer: IoBuffer): boolean {
    return buffer._references === 1 && this.lent.has(buffer);
  }
}

function yieldedReleased(): Error {
  return failure(
    'ERR_RELEASED',
    'the task yielded a buffer that was already released. Yielding a buffer gives its reference to the ' +
      'caller, so to yield it again, yield its duplicate() first.',
  );
}
