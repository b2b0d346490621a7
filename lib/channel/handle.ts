import { describe, failure } from '../errors.js';
import { isShared } from '../memory/region.js';
import { allocatorHandle, openAllocatorHandle } from '../ownership/handles.js';
import type { Store } from '../ownership/store.js';
import { ChannelLayout } from './layout.js';

declare const opaque: unique symbol;

/** A channel, on its way to any thread. It survives structured clone, and works any number of times. */
export interface ChannelHandle {
  readonly [opaque]: 'channel';
}

/** The memory lies deeper than console.log looks. */
interface Contents {
  slabpoolChannel: [allocator: unknown, nested: [memory: [SharedArrayBuffer]]];
}

export function channelHandle(store: Store, { memory }: ChannelLayout): ChannelHandle {
  return {
    slabpoolChannel: [allocatorHandle(store), [[memory]]],
  } satisfies Contents as unknown as ChannelHandle;
}

export function openChannelHandle(handle: unknown): {
  store: Store;
  memory: SharedArrayBuffer;
  number: number;
} {
  const contents = (handle as Contents | undefined)?.slabpoolChannel;
  const memory = contents?.[1]?.[0]?.[0];
  if (isShared(memory)) {
    const store = openAllocatorHandle(contents?.[0]);
    const number = ChannelLayout.numberIn(memory, store.ledger);
    if (number !== undefined) return { store, memory, number };
  }
  throw failure(
    'ERR_STALE_HANDLE',
    `${describe(handle)} is not a slabpool channel handle. Pass on what channel.share() returned, by ` +
      'postMessage or workerData; it does not survive JSON.',
  );
}
