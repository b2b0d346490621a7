/** npm run example:pipeline [-- FILE]: counts a file's lines and words on piscina workers, in two ways. */
import { createRequire } from 'node:module';
import { availableParallelism } from 'node:os';
import { join, resolve } from 'node:path';
import { MessageChannel } from 'node:worker_threads';
import { Piscina } from 'piscina';
import { CachedAllocator, Channel } from 'slabpool';
import { run } from 'slabpool/piscina';
import { add, type Tally, tally } from './tally.cjs';
import { batchesOf, readText } from './text.js';

const WORKERS = Math.min(Math.max(availableParallelism() - 1, 1), 4);
/** How many batches may wait for each worker, in either way. */
const AHEAD = 32;
const allocator = new CachedAllocator();

async function byChannel(pool: Piscina, input: Buffer[]): Promise<Tally> {
  using batches = new Channel({ allocator, capacity: AHEAD * WORKERS });
  using results = new Channel({ allocator, capacity: AHEAD });
  let total: Tally = [0, 0, 0];
  const feed = async (): Promise<void> => {
    for (const lines of input) {
      using batch = allocator.allocateUnsafe(lines.length);
      await batches.send(batch.putBytes(lines).flip(), { transfer: true });
    }
    batches.close();
  };
  const work = async (): Promise<void> => {
    await Promise.all(pool.threads.map(() => run(pool, { batches, results }, { name: 'byChannel' })));
    results.close();
  };
  const collect = async (): Promise<void> => {
    for await (using result of results)
      total = add(total, [result.getInt(), result.getInt(), result.getInt()]);
  };
  // If one fails, `using` destroys the channels, which stops the others.
  await Promise.all([feed(), work(), collect()]);
  return total;
}

/** One long task and one port for each worker. Batches are transferred, and each reply asks for the next. */
async function byPostMessage(pool: Piscina, input: Buffer[]): Promise<Tally> {
  let total: Tally = [0, 0, 0];
  let next = 0;
  const work = (): Promise<void> => {
    const { port1, port2 } = new MessageChannel();
    let unanswered = 0;
    const feed = (): void => {
      for (; unanswered < AHEAD && next < input.length; unanswered++) {
        const { buffer } = new Uint8Array(input[next++]);
        port1.postMessage(buffer, [buffer]);
      }
      if (unanswered === 0) port1.close();
    };
    port1.on('message', (result: Tally) => {
      total = add(total, result);
      unanswered--;
      feed();
    });
    feed();
    return pool.run(port2, { name: 'byPostMessage', transferList: [port2] as never });
  };
  await Promise.all(pool.threads.map(work));
  return total;
}

async function main(args: string[]): Promise<void> {
  if (args.length > 1 || args[0]?.startsWith('-'))
    throw new Error('usage: npm run example:pipeline [-- FILE]');
  // npm runs a script in the package's folder, and notes where it was called.
  const path =
    args.length > 0
      ? resolve(process.env.INIT_CWD ?? '', args[0])
      : join(createRequire(import.meta.url).resolve('playwright-core'), '../lib/coreBundle.js');
  const text = await readText(path);
  const expected = tally(text);
  console.log(`${path}\n${expected[0]} lines, ${expected[1]} words, checksum ${expected[2] >>> 0}\n`);

  const filename = new URL('./worker.cjs', import.meta.url).href;
  const pool = new Piscina({ filename, name: 'byChannel', minThreads: WORKERS, maxThreads: WORKERS });
  for (const kibibytes of [1, 64]) {
    const input = batchesOf(text, kibibytes * 1024);
    const ways = [byChannel, byPostMessage].map((way) => ({ way, seconds: Number.POSITIVE_INFINITY }));
    // They take turns, and the best round counts, so that neither pays for starting the workers.
    for (let round = 0; round < 5; round++) {
      for (const best of ways) {
        const started = performance.now();
        const answer = await best.way(pool, input);
        best.seconds = Math.min(best.seconds, (performance.now() - started) / 1000);
        if (`${answer}` !== `${expected}`)
          throw new Error(`${best.way.name} gave ${answer}, not ${expected}`);
      }
    }
    const [ours, theirs] = ways.map(({ seconds }) => `${(text.length / 2 ** 20 / seconds).toFixed(0)} MiB/s`);
    console.log(`batches of ${kibibytes} KiB: ${ours} by channel, ${theirs} by postMessage`);
  }
  await pool.destroy();
  console.log(
    `\nchecked: every answer equals one thread's\nworkers: ${WORKERS}, buffers live: ${allocator.stats().liveBuffers}`,
  );
}

await main(process.argv.slice(2)).catch((error: Error) => {
  console.error(`error: ${error.message}`);
  process.exit(1);
});
