/// <reference types="node" preserve="true" />
/** The entry point, and the one place that knows both the library and its strategies. */
import { CachedAllocator } from '../allocators/cached/index.js';
import { SlabStore } from '../allocators/cached/slab-store.js';
import { SimpleAllocator, SimpleStore } from '../allocators/simple.js';
import { attachWith, BuiltInAllocator } from './allocation/built-in.js';
import { CustomStore } from './allocation/custom-store.js';
import { supplyDefaultAllocator } from './buffer/origin.js';
import { thisThread } from './threads/lineage.js';

attachWith('cached', CachedAllocator, (ledger, pool) => new SlabStore(ledger, thisThread, pool));
attachWith('simple', SimpleAllocator, (ledger) => new SimpleStore(ledger, thisThread));
attachWith('custom', BuiltInAllocator, (ledger) => new CustomStore(ledger, thisThread, undefined));
supplyDefaultAllocator(() => new SimpleAllocator({ name: `default-${thisThread.threadId}` }));

export type { CachedAllocatorOptions } from '../allocators/cached/index.js';
export { Allocator, type AllocatorOptions } from './allocation/allocator.js';
export type { CustomEncoding, Encoding } from './buffer/encodings.js';
export type { EnumType, MemberOf } from './buffer/enums.js';
export { IoBuffer } from './buffer/io-buffer.js';
export type { Origin } from './buffer/origin.js';
export type { ByteOrder } from './buffer/position.js';
export type { PaddedPrefixOptions, PrefixOptions, StringOptions } from './buffer/text.js';
export { ByteStream, type ByteStreamOptions } from './composite/byte-stream.js';
export { CompositeBuffer, type Cursor } from './composite/composite-buffer.js';
export { CompositeReader, type CompositeReaderOptions } from './composite/reader.js';
export { CompositeWriter, type CompositeWriterOptions } from './composite/writer.js';
export type { ErrorCode } from './errors.js';
export {
  type Decoder,
  type DecoderOptions,
  delimited,
  type FrameBounds,
  type LengthFieldOptions,
  lengthField,
  lines,
} from './io/decoders.js';
export { type BlockOptions, readBlocks } from './io/file-blocks.js';
export { frames } from './io/frames.js';
export { send } from './io/send.js';
export { type BlockConnection, connectBlocks } from './io/socket-blocks.js';
export type { ByteSource } from './io/source.js';
export type { AllocatorHandle, BufferHandle } from './ownership/handles.js';
export type { SlabSnapshot } from './ownership/store.js';
export type { SizeClassSnapshot, Snapshot, Stats, ThreadSnapshot } from './stats/snapshot.js';
export type { Leak } from './stats/tracker.js';
export { CachedAllocator, SimpleAllocator };
