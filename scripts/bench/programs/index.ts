/** Whole processes, by processor time. Each program beside this file takes its way as an argument, and prints its answer. */
import { execFile } from 'node:child_process';
import { mkdtemp, open, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { seeded } from '../../random.js';
import { cost, median, type Row } from '../harness.js';

const CSV_BYTES = 256 * 2 ** 20;

/** Nanoseconds for each way: the median of rounds in which they take turns. All must give the same answer. */
async function timeWays(
  program: string,
  ways: string[],
  rounds: number,
  ...args: string[]
): Promise<number[]> {
  const file = fileURLToPath(new URL(`./${program}.js`, import.meta.url));
  const times = ways.map((): number[] => []);
  const answers = new Set<string>();
  for (let round = 0; round < rounds; round++) {
    for (const [index, way] of ways.entries()) {
      const { stdout } = await promisify(execFile)(process.execPath, [file, way, ...args]);
      const [answer, microseconds] = stdout.split('\n');
      answers.add(answer);
      times[index].push(1000 * Number(microseconds));
    }
  }
  if (answers.size > 1) throw new Error(`the ways of ${program} disagree: ${[...answers].join(' and ')}`);
  return times.map(median);
}

async function writeCsv(path: string): Promise<void> {
  const random = seeded(1);
  const lineOf = (_: unknown, id: number): string =>
    `${id},2026-01-01,city ${Math.floor(random() * 50)},${(random() * 1000).toFixed(2)},an order from the shop\n`;
  const lines = Buffer.from(Array.from({ length: 100_000 }, lineOf).join(''));
  const file = await open(path, 'w');
  for (let bytes = 0; bytes < CSV_BYTES; bytes += lines.length) await file.writeFile(lines);
  await file.close();
}

export async function* programs(): AsyncGenerator<Row> {
  const ways = ['slabpool', 'bare'];
  yield cost(
    'a worker that receives one buffer and exits',
    'an empty worker',
    await timeWays('workers', ways, 21, '1'),
    1.35,
  );
  yield cost('20 such workers in turn', 'empty workers', await timeWays('workers', ways, 7, '20'), 1.35);
  yield cost(
    'three small tasks on one buffer',
    'a bare SharedArrayBuffer',
    await timeWays('letters', ways, 21),
    1.25,
  );

  const folder = await mkdtemp(join(tmpdir(), 'slabpool-bench-'));
  try {
    const path = join(folder, 'orders.csv');
    await writeCsv(path);
    const [ours, ...others] = await timeWays('csv', ['slabpool', 'transfers', 'bare'], 7, path);
    yield cost(
      'counting by a column of 256 MiB of CSV',
      'reused buffers, by hand',
      [ours, Math.min(...others)],
      1.15,
    );
  } finally {
    await rm(folder, { recursive: true });
  }
}
