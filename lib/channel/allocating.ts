import { coreOf } from '../allocation/core.js';
import { WaitQueue } from '../allocation/wait-queue.js';
import type { IoBuffer } from '../buffer/io-buffer.js';
import { onAbort } from '../runtime/abort.js';
import type { ChannelQueue } from './queue.js';

export type Allocate = (size: number, signal?: AbortSignal) => IoBuffer | Promise<IoBuffer>;

/** Allocates buffers, not zeroed, that are to be sent. It waits for memory only while the channel is open. */
export function allocatingFor(queue: ChannelQueue): Allocate {
  const core = coreOf(queue.store.owner as object);
  const closing = new WaitQueue([queue.newRoomSignal()]);
  const wait = async (size: number, signal: AbortSignal | undefined): Promise<IoBuffer> => {
    const waiting = new AbortController();
    const stop = (): void => waiting.abort();
    const stopListening = signal && onAbort(signal, stop);
    closing.wait(() => queue.checkOpen(), waiting.signal).catch(stop);
    try {
      return await core.allocateOrWait(size, waiting.signal);
    } catch (error) {
      queue.checkOpen();
      throw error;
    } finally {
      stopListening?.();
      stop();
    }
  };
  return (size, signal) => {
    queue.checkOpen();
    return core.allocateIfRoom(size) ?? wait(size, signal);
  };
}
