/** Counts the rows of a file by one column, in blocks, on two workers. */
import { open } from 'node:fs/promises';
import { Piscina } from 'piscina';
import type { Counts } from './count.cjs';
import { report } from './report.js';

const BLOCK_BYTES = 2 ** 20;
const THREADS = 2;

const [, , way, path] = process.argv;
const filename = new URL(`./${way === 'slabpool' ? way : 'bare'}-worker.cjs`, import.meta.url).href;
const workers = new Piscina({ filename, name: 'csv', minThreads: THREADS, maxThreads: THREADS });
const file = await open(path);
const totals: Counts = new Map();

function add(counts: Counts): void {
  for (const [key, count] of counts) totals.set(key, (totals.get(key) ?? 0) + count);
}

async function byMap(): Promise<void> {
  const [{ CachedAllocator, readBlocks }, { map }] = await Promise.all([
    import('slabpool'),
    import('slabpool/piscina'),
  ]);
  const blocks = readBlocks(file, {
    allocator: new CachedAllocator(),
    blockBytes: BLOCK_BYTES,
    cutAfter: '\n',
  });
  for await (const counts of map<Counts>(workers, blocks)) add(counts);
}

/** As many buffers as `map` has tasks, each used again when its task is done. */
async function byHand(isShared: boolean): Promise<void> {
  const pending: Array<Promise<{ counts: Counts; memory: ArrayBuffer }>> = [];
  for (let position = 0; ; ) {
    const done = pending.length === 2 * THREADS ? await pending.shift() : undefined;
    if (done !== undefined) add(done.counts);
    const memory = done?.memory ?? new (isShared ? SharedArrayBuffer : ArrayBuffer)(BLOCK_BYTES);
    const bytes = Buffer.from(memory);
    const { bytesRead } = await file.read(bytes, 0, BLOCK_BYTES, position);
    if (bytesRead === 0) break;
    const length = bytes.lastIndexOf('\n', bytesRead - 1) + 1;
    position += length;
    pending.push(workers.run({ memory, length }, isShared ? {} : { transferList: [memory as ArrayBuffer] }));
  }
  for (const { counts } of await Promise.all(pending)) add(counts);
}

await (way === 'slabpool' ? byMap() : byHand(way === 'bare'));
await file.close();
report([...totals].sort());
