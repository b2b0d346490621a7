/// <reference types="node" preserve="true" />
/** The entry point, which also gives the lower layers the strategies that they cannot import. */
import { threadId } from 'node:worker_threads';
import { builtInOpener } from '../allocators/opener.js';
import { SimpleAllocator } from '../allocators/simple.js';
import { setDefaultFactory } from './buffer/origin.js';
import { setOpener } from './ownership/registry.js';
import { listenForSnapshotSignal } from './stats/reporting/snapshot-signal.js';

setOpener(builtInOpener);
setDefaultFactory(() => new SimpleAllocator({ name: `default-${threadId}` }));
listenForSnapshotSignal();

export { CachedAllocator, type CachedAllocatorOptions } from '../allocators/cached/index.js';
export { SimpleAllocator } from '../allocators/simple.js';
export { Allocator, type AllocatorOptions } from './allocation/allocator.js';
export type { CopySource } from './buffer/copy-source.js';
export type { CustomEncoding, Encoding } from './buffer/encodings.js';
export type { EnumType, MemberOf } from './buffer/enums.js';
export { IoBuffer, type Origin } from './buffer/io-buffer.js';
export type { ByteOrder } from './buffer/position.js';
export type { PaddedPrefixOptions, PrefixOptions, StringOptions, TextOptions } from './buffer/text.js';
export { type CacheHandle, type CacheStats, SharedCache } from './cache/cache.js';
export type {
  CacheEntryOptions,
  CacheFetchOptions,
  CacheSetOptions,
  SharedCacheOptions,
} from './cache/options.js';
export { Channel, type ChannelHandle, type ChannelOptions } from './channel/channel.js';
export { ByteStream, type ByteStreamOptions } from './composite/byte-stream.js';
export { CompositeBuffer, type Cursor } from './composite/composite-buffer.js';
export { CompositeReader, type CompositeReaderOptions } from './composite/reader.js';
export { CompositeWriter, type CompositeWriterOptions } from './composite/writer.js';
export type { ErrorCode } from './errors.js';
export * from './io/index.js';
export type { AllocatorHandle, BufferHandle } from './ownership/handles.js';
export type { SlabSnapshot } from './ownership/usage.js';
export type { Stats } from './stats/counting/stats.js';
export type { SizeClassSnapshot, Snapshot, ThreadSnapshot } from './stats/reporting/snapshot.js';
export type { HeldReference } from './stats/sampling/held-reference.js';
export type { Leak } from './stats/sampling/tracker.js';
