import type { Readable, Writable } from 'node:stream';
import { inspect } from 'node:util';
import { type Allocator, allocatorOrDefault, checkName } from '../allocation/allocator.js';
import { poolOf } from '../allocation/core.js';
import { handsOver } from '../buffer/handed-over.js';
import type { IoBuffer } from '../buffer/io-buffer.js';
import { checkBoolean, checkDuration, checkInteger, checkOptions, checkSignal } from '../checks.js';
import { quote } from '../errors.js';
import { warnOfMisspeltOptions } from '../option-names.js';
import { Attachments } from '../ownership/attachments.js';
import { afterRecovery } from '../ownership/recovery.js';
import { uncloneable } from '../runtime/uncloneable.js';
import { ChannelLayout, MAX_CAPACITY } from './layout.js';
import { ChannelQueue } from './queue.js';
import { readableOver } from './readable.js';
import { Receiver } from './receiver.js';
import { Sender } from './sender.js';
import { flushWithWrites, writableOver } from './writable.js';

declare const opaque: unique symbol;

/** A channel, on its way to any thread. It survives structured clone, and works any number of times. */
export interface ChannelHandle {
  readonly [opaque]: 'channel';
}

/** Options of `Channel`. */
export interface ChannelOptions {
  /** The `CachedAllocator` whose buffers it carries. This thread's default allocator, if that is one, by default. */
  allocator?: Allocator;
  /** How many buffers each thread can have waiting in it: 1 to 262,144, and 1,024 by default. */
  capacity?: number;
  /** Shown in errors. At most 1,024 characters. */
  name?: string;
}

const OPTION_NAMES = ['allocator', 'capacity', 'name'];

/** One object for each shared channel on a thread, so that the thread's sends stay in order. */
const channels = new Attachments<Channel>(
  'channel',
  'slabpoolChannel',
  (store, memory) => new Channel(undefined, new ChannelQueue(store, new ChannelLayout(memory))),
);

afterRecovery(() => {
  for (const channel of channels.values()) channel._queue.finishDestroying();
});

/**
 * A bounded queue of buffers in shared memory, for any number of sending and receiving threads. Each
 * buffer is received once, and one sender's in the order sent, whichever threads die.
 */
export class Channel {
  readonly #queue: ChannelQueue;
  readonly #sender: Sender;
  readonly #receiver: Receiver;
  /** @internal With private fields alone, a channel would clone silently to `{}`. */
  readonly _uncloneable = uncloneable();

  constructor(options?: ChannelOptions);
  /** @internal */
  constructor(options: undefined, attached: ChannelQueue);
  constructor(options?: ChannelOptions, attached?: unknown) {
    const queue = attached instanceof ChannelQueue ? attached : createQueue(options);
    this.#queue = queue;
    this.#sender = new Sender(queue, this);
    this.#receiver = new Receiver(queue);
    handsOver(this);
  }

  /** The channel behind a handle from `share()`, as this thread sees it. */
  static attach(handle: ChannelHandle): Channel {
    return channels.attach(handle);
  }

  /** Its pool, as this thread sees it. */
  get allocator(): Allocator {
    return this.#queue.store.owner as Allocator;
  }

  /** How many buffers are queued. */
  get size(): number {
    return this.#queue.size;
  }

  /** Whether any thread has closed or destroyed it. */
  get isClosed(): boolean {
    return this.#queue.isClosed;
  }

  /** Whether it is closed and empty, so that nothing more can be received. */
  get isEnded(): boolean {
    return this.#queue.isEnded;
  }

  /** @internal */
  get _queue(): ChannelQueue {
    return this.#queue;
  }

  /** A handle for `Channel.attach` on any thread. */
  share(): ChannelHandle {
    return channels.handleOf(this, this.#queue.store, this.#queue.layout) as ChannelHandle;
  }

  /** Queues a new reference to the buffer or, with `transfer`, one of the object's own. False if it is full. */
  trySend(buffer: IoBuffer, options?: { transfer?: boolean }): boolean {
    const { transfer = false } = checkOptions(options);
    return this.#sender.trySend(buffer, checkBoolean('transfer', transfer));
  }

  /** Like `trySend`, but waits for room. It takes its reference, and notes position and limit, before it returns. */
  send(buffer: IoBuffer, options?: { transfer?: boolean; signal?: AbortSignal }): Promise<void> {
    try {
      const { transfer = false, signal } = checkOptions(options);
      return this.#sender.send(buffer, checkBoolean('transfer', transfer), checkSignal(signal));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Like `trySend`, but blocks the thread until there is room. False after `timeout` milliseconds. */
  sendSync(buffer: IoBuffer, options?: { transfer?: boolean; timeout?: number }): boolean {
    const { transfer = false, timeout = Number.POSITIVE_INFINITY } = checkOptions(options);
    return this.#sender.sendSync(
      buffer,
      checkBoolean('transfer', transfer),
      checkDuration('timeout', timeout),
    );
  }

  /** Waits until all that this thread has sent, or is waiting to send, has been received. It rejects if any was dropped. */
  async flush(options?: { signal?: AbortSignal }): Promise<void> {
    await flushWithWrites(this.#queue, this.#sender, checkSignal(checkOptions(options).signal));
  }

  /** The next buffer, for the caller to release, if one is queued. */
  tryReceive(): IoBuffer | undefined {
    return this.#queue.tryReceive() ?? undefined;
  }

  /** Waits for the next buffer. Gives `undefined` once the channel is closed and empty. */
  receive(options?: { signal?: AbortSignal }): Promise<IoBuffer | undefined> {
    try {
      return this.#receiver.receive(checkSignal(checkOptions(options).signal));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Like `receive`, but blocks the thread. It also gives `undefined` after `timeout` milliseconds. */
  receiveSync(options?: { timeout?: number }): IoBuffer | undefined {
    const { timeout = Number.POSITIVE_INFINITY } = checkOptions(options);
    return this.#receiver.receiveSync(checkDuration('timeout', timeout));
  }

  /** Gives true when a buffer is queued, and false once the channel is closed and empty. It takes nothing. */
  waitToReceive(options?: { signal?: AbortSignal }): Promise<boolean> {
    try {
      return this.#receiver.waitToReceive(checkSignal(checkOptions(options).signal));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Receives until the channel is closed and empty. Leaving the loop leaves it open. */
  [Symbol.asyncIterator](): AsyncIterableIterator<IoBuffer> {
    return handsOver(this.#receiver.iterator());
  }

  /**
   * A stream that sends copies of what is written. Unless `keepOpen` is set, its end closes the channel, and its
   * failure destroys an open one.
   */
  asWritable(options?: { keepOpen?: boolean }): Writable {
    const { keepOpen = false } = checkOptions(options);
    warnOfMisspeltOptions('asWritable', options, ['keepOpen']);
    return writableOver(this.#queue, this.#sender, checkBoolean('keepOpen', keepOpen));
  }

  /** A stream of copies of the bytes received. Its failure destroys the channel. */
  asReadable(): Readable {
    return readableOver(this.#queue, this.#receiver);
  }

  /** Fails waiting and later sends, on every thread, with `ERR_CHANNEL_CLOSED`. What is queued is still delivered. */
  close(): void {
    this.#queue.close();
  }

  /** Like `close`, but releases what is queued, and receivers get `ERR_CHANNEL_CLOSED` too. */
  destroy(): void {
    this.#queue.destroy();
  }

  [Symbol.dispose](): void {
    this.destroy();
  }

  /** @internal */
  [inspect.custom](): string {
    const { layout, size, isClosed } = this.#queue;
    return `Channel ${quote(layout.name)} { ${size} queued${isClosed ? ', closed' : ''} }`;
  }
}

function createQueue(options: ChannelOptions | undefined): ChannelQueue {
  const { allocator, capacity = 1024, name } = checkOptions(options);
  warnOfMisspeltOptions('Channel', options, OPTION_NAMES);
  const store = poolOf(allocatorOrDefault(allocator), 'channel');
  checkName(name);
  return new ChannelQueue(
    store,
    ChannelLayout.create(store.ledger, checkInteger('capacity', capacity, 1, MAX_CAPACITY), name),
  );
}
