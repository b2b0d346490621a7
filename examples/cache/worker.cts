import { parentPort } from 'node:worker_threads';
import { crc32 } from 'node:zlib';
import { workerData } from 'piscina';
import type { CacheHandle } from 'slabpool';
import { BLOCK_BYTES, openStore, PAGE_BYTES, type Store } from './blocks.cjs';

/** `cache` is the shared cache, or how many blocks this worker may keep for itself. */
export type Setup = {
  store: Store;
  hits: Int32Array;
  decompressions: Int32Array;
  cache: CacheHandle | number;
};
export type Task = { offsets: number[]; stallAs?: number };
/** Lends a block's bytes to `use`, which must not keep them. */
type WithBlock = (block: number, use: (bytes: Uint8Array) => number) => number;

const { store, hits, decompressions, cache }: Setup = workerData;
const decompress = openStore(store);

function hit(bytes: Uint8Array): Uint8Array {
  Atomics.add(hits, 0, 1);
  return bytes;
}

function miss(block: number): Uint8Array {
  Atomics.add(decompressions, 0, 1);
  return decompress(block);
}

// Each side loads only its own library, and so pays only for that in memory and in starting a worker.
function sharedCache(handle: CacheHandle): WithBlock {
  const { SharedCache }: typeof import('slabpool') = require('slabpool');
  const blocks = SharedCache.attach(handle);
  return (block, use) => {
    using cached = blocks.get(`${block}`);
    if (cached !== undefined) return use(hit(cached.bytes()));
    const bytes = miss(block);
    blocks.set(`${block}`, bytes);
    return use(bytes);
  };
}

function ownCache(max: number): WithBlock {
  const { LRUCache }: typeof import('lru-cache') = require('lru-cache');
  // Blocks are of one size, so a count bounds the bytes, and is lru-cache's fastest bound.
  const blocks = new LRUCache<number, Uint8Array>({ max });
  return (block, use) => {
    const cached = blocks.get(block);
    if (cached !== undefined) return use(hit(cached));
    const bytes = miss(block);
    blocks.set(block, bytes);
    return use(bytes);
  };
}

const withBlock = typeof cache === 'number' ? ownCache(cache) : sharedCache(cache);

/** Never returns: the abort ends this worker, with whatever it holds. */
function stall(index: number): void {
  parentPort?.postMessage(index);
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
}

/** The CRC-32 of the page at each offset. With `stallAs`, it hangs halfway, in the middle of a read. */
export function answer({ offsets, stallAs }: Task): number[] {
  return offsets.map((offset, read) =>
    withBlock(Math.floor(offset / BLOCK_BYTES), (bytes) => {
      if (stallAs !== undefined && read === offsets.length >>> 1) stall(stallAs);
      const start = offset % BLOCK_BYTES;
      return crc32(bytes.subarray(start, start + PAGE_BYTES));
    }),
  );
}
