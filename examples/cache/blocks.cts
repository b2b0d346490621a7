/** A file that is kept as compressed blocks, and read a page at a time. */
import { openSync, readSync } from 'node:fs';
import { open, stat } from 'node:fs/promises';
import { crc32, deflateRawSync, inflateRawSync } from 'node:zlib';

export const BLOCK_BYTES = 64 * 1024;
export const PAGE_BYTES = 4 * 1024;
export const PAGES_PER_BLOCK = BLOCK_BYTES / PAGE_BYTES;

/** Block `n` lies between `bounds[n]` and `bounds[n + 1]` of the file at `path`. */
export type Store = { path: string; bounds: number[] };

/** Also gives each page's CRC-32, from the original bytes, to check the answers by. */
export async function pack(source: string, path: string): Promise<{ store: Store; checksums: number[] }> {
  const refuse = (error: Error): never => {
    throw new Error(`cannot read ${JSON.stringify(source)}: ${error.message}`);
  };
  if (!(await stat(source).catch(refuse)).isFile()) refuse(new Error('it is not a regular file'));
  await using input = await open(source).catch(refuse);
  await using output = await open(path, 'w');
  const bounds = [0];
  const checksums: number[] = [];
  // A block at a time, since on Linux a child's peak resident size starts from its parent's.
  const scratch = Buffer.alloc(BLOCK_BYTES);
  for (let length = BLOCK_BYTES; length === BLOCK_BYTES; ) {
    length = (await input.read(scratch).catch(refuse)).bytesRead;
    if (length === 0) break;
    const block = scratch.subarray(0, length);
    for (let at = 0; at < length; at += PAGE_BYTES)
      checksums.push(crc32(block.subarray(at, at + PAGE_BYTES)));
    const packed = deflateRawSync(block, { level: 1 });
    await output.appendFile(packed);
    bounds.push(bounds[bounds.length - 1] + packed.length);
  }
  if (checksums.length === 0) refuse(new Error('it is empty'));
  return { store: { path, bounds }, checksums };
}

/** Node closes the file when the worker that opened it exits. */
export function openStore({ path, bounds }: Store): (block: number) => Buffer {
  const file = openSync(path, 'r');
  // Data that does not compress grows a little.
  const scratch = Buffer.alloc(2 * BLOCK_BYTES);
  return (block) => {
    const length = readSync(file, scratch, 0, bounds[block + 1] - bounds[block], bounds[block]);
    // With a byte to spare, zlib allocates once and joins nothing.
    return inflateRawSync(scratch.subarray(0, length), { chunkSize: BLOCK_BYTES + 1 });
  };
}
