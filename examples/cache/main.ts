/** npm run example:cache [-- FILE]: reads a compressed file on piscina workers, through two kinds of cache. */
import { mkdtempSync, rmSync } from 'node:fs';
import { constants, tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { BLOCK_BYTES, PAGE_BYTES, pack } from './blocks.cjs';
import { measure } from './measure.js';
import { planTasks, READS_PER_TASK, SKEW } from './reads.js';

const WORKERS = 4;
const ABORTS = 4;

const mebibytes = (bytes: number): string => `${Number((bytes / 2 ** 20).toFixed(2))} MiB`;
const printRow = (name: string, ...cells: (string | number)[]): void =>
  console.log(name.padEnd(11) + cells.map((cell) => `${cell}`.padStart(16)).join(''));

function scratchPath(): string {
  const folder = mkdtempSync(join(tmpdir(), 'slabpool-cache-'));
  process.once('exit', () => rmSync(folder, { recursive: true, force: true }));
  // A signal would otherwise end the process with no `exit` event.
  for (const signal of ['SIGINT', 'SIGTERM'] as const)
    process.once(signal, () => process.exit(128 + constants.signals[signal]));
  return join(folder, 'blocks');
}

async function main(args: string[]): Promise<void> {
  if (args.length > 1 || args[0]?.startsWith('-')) throw new Error('usage: npm run example:cache [-- FILE]');
  // npm runs a script in the package's folder, and notes where it was called.
  const path = args.length > 0 ? resolve(process.env.INIT_CWD ?? '', args[0]) : process.execPath;
  const { store, checksums } = await pack(path, scratchPath());
  const blocks = store.bounds.length - 1;
  // Half of the blocks, in equal whole shares.
  const share = Math.max(Math.floor(blocks / 2 / WORKERS), 1);
  const cachedBlocks = share * WORKERS;
  const tasks = planTasks(checksums.length);
  const reads = tasks.length * READS_PER_TASK;
  console.log(`${path}
blocks:      ${blocks} of ${BLOCK_BYTES / 1024} KiB, deflated to ${mebibytes(store.bounds[blocks])} on disk; a miss inflates one
reads:       ${reads} of ${PAGE_BYTES / 1024} KiB, Zipf ${SKEW} over the blocks, each answered with its CRC-32
tasks:       ${READS_PER_TASK} reads each, on whichever of ${WORKERS} workers is free; reads are not routed by block
aborts:      ${ABORTS} tasks are aborted halfway and run again; each abort replaces a worker
SharedCache: one for all workers, with room for ${cachedBlocks} blocks (${mebibytes(cachedBlocks * BLOCK_BYTES)})
lru-cache:   one in each worker, with room for ${share}, and lost with its worker
Each side does the same tasks in a process of its own, timed from empty caches, with no warm-up.
`);

  printRow('', 'reads/s', 'hit ratio', 'decompressions', 'aborted', 'peak resident');
  const job = { store, tasks, workers: WORKERS, cachedBlocks, aborts: ABORTS };
  const times: number[][] = [];
  for (const side of ['SharedCache', 'lru-cache'] as const) {
    const { seconds, warmSeconds, hits, decompressions, aborted, peakBytes } = await measure(
      side,
      job,
      checksums,
    );
    const hitRatio = `${((100 * hits) / (hits + decompressions)).toFixed(1)}%`;
    const peak = `${Math.round(peakBytes / 2 ** 20)} MiB`;
    printRow(side, Math.round(reads / seconds), hitRatio, decompressions, aborted, peak);
    times.push([seconds, warmSeconds]);
  }
  const [whole, warm] = times[1].map((seconds, part) => (seconds / times[0][part]).toFixed(2));
  console.log(`\nSharedCache ran at ${whole}× the speed of lru-cache, and at ${warm}× in the second half.`);
  if (blocks < 256) console.log('With a file this small, that is mostly the time to replace workers.');
  console.log(`checked: all ${reads} answers of each side match the original file, and no buffer leaked`);
}

await main(process.argv.slice(2)).catch((error: Error) => {
  console.error(`error: ${error.message}`);
  process.exit(1);
});
