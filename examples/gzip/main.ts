/** npm start [-- INPUT [OUTPUT]] */
import { createHash } from 'node:crypto';
import { createReadStream, existsSync } from 'node:fs';
import { mkdtemp } from 'node:fs/promises';
import { availableParallelism, constants, tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { createGunzip } from 'node:zlib';
import { compress } from './compress.js';
import { openInput, writeWhole } from './files.js';

const amount = (bytes: number): string =>
  bytes < 2 ** 20 ? `${(bytes / 2 ** 10).toFixed(1)} KiB` : `${(bytes / 2 ** 20).toFixed(1)} MiB`;

function showProgress(text: string): void {
  if (process.stderr.isTTY) process.stderr.write(`\r\x1b[K${text}`);
}

/** Some builds of Node are a binary of a few KiB over a shared library. */
function nodeItself(): string {
  const { sharedObjects } = process.report.getReport() as { sharedObjects: string[] };
  return sharedObjects.find((path) => /libnode\b[^/]*$/.test(path)) ?? process.execPath;
}

async function checkRoundTrip(original: string, compressed: string): Promise<void> {
  const [expected, actual] = [createHash('sha256'), createHash('sha256')];
  await Promise.all([
    pipeline(createReadStream(original), expected),
    pipeline(createReadStream(compressed), createGunzip(), actual),
  ]);
  if (!expected.digest().equals(actual.digest()))
    throw new Error('the output does not decompress to the input');
  console.log('checked: it decompresses to the input');
}

async function main(args: string[]): Promise<void> {
  if (args.length > 2 || args.some((arg) => arg.startsWith('-')))
    throw new Error('usage: npm start [-- INPUT [OUTPUT]]');
  // npm runs a script in the package's folder, and notes where it was called.
  const [inputPath = nodeItself(), named] = args.map((arg) => resolve(process.env.INIT_CWD ?? '', arg));
  const input = await openInput(inputPath);
  const outputPath =
    named ??
    (args.length > 0 ? `${inputPath}.gz` : join(await mkdtemp(join(tmpdir(), 'slabpool-')), 'node.gz'));
  if (!named && existsSync(outputPath))
    throw new Error(`${JSON.stringify(outputPath)} exists; name it as OUTPUT to replace it`);

  const source = await input.stat();
  const threads = Math.min(availableParallelism(), 8);
  const onProgress = (bytes: number): void => showProgress(`${amount(bytes)} of ${amount(source.size)}`);
  const started = performance.now();
  const { bytesRead, bytesWritten, allocator } = await writeWhole(outputPath, source, (output) =>
    compress({ input, output, threads, onProgress }),
  );
  const seconds = (performance.now() - started) / 1000;
  await input.close();

  showProgress('');
  console.log(`wrote ${outputPath}`);
  if (args.length === 0) await checkRoundTrip(inputPath, outputPath);
  const speed = `${amount(bytesRead / seconds)}/s on ${threads} workers`;
  console.log(`${amount(bytesRead)} to ${amount(bytesWritten)} in ${seconds.toFixed(2)} s: ${speed}\n`);
  const stats = allocator.stats();
  const table = {
    'buffers live': stats.liveBuffers,
    allocations: stats.allocations,
    'waits for room': stats.waits,
    'peak in slabs': amount(stats.peakSlabBytes),
    'pool size': amount(stats.maxBytes),
  };
  for (const [label, value] of Object.entries(table)) console.log(`${String(value).padStart(10)} ${label}`);
}

// Leaving through exit() removes the unfinished file.
for (const name of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const)
  process.once(name, () => process.exit(128 + constants.signals[name]));

await main(process.argv.slice(2)).catch((error: Error) => {
  showProgress('');
  console.error(`error: ${error.message}`);
  process.exit(1);
});
