/**
 * node test/checker/random/main.js [--build FOLDER] [--seed N] [--schedules N] [--topics memory,purging]
 *   [--kill-odds-at-stores N] [--arch arm64]
 *
 * Four threads take turns between the real code's atomic steps, as a seeded generator decides, and
 * three of them can be killed at any step. Prints what it tried as JSON, with the first schedule
 * that broke a rule, if any. `--seed` with `--schedules 1` plays that one again.
 */
import { once } from 'node:events';
import { writeSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { parseArgs } from 'node:util';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { watchForSpinning } from '../spinning.js';
import { Actor } from './actor.js';
import { createMemory, Stage } from './stage.js';
import { ACTORS, Turns } from './turns.js';

if (isMainThread) {
  const text = (fallback) => ({ type: 'string', default: fallback });
  const options = {
    build: { type: 'string' },
    topics: { type: 'string' },
    arch: text(process.arch),
    seed: text('1'),
    schedules: text('1000'),
    'kill-odds-at-stores': text('0'),
  };
  const { values } = parseArgs({ options });
  const build = (
    values.build ? pathToFileURL(`${values.build}/`) : new URL('../../../build/', import.meta.url)
  ).href;
  const turns = new Turns(new SharedArrayBuffer(1024), 0, values.arch);
  const setup = { ...values, build, memory: { ...(await createMemory(build)), turns: turns.words.buffer } };
  const workers = Array.from(
    { length: ACTORS - 1 },
    (_, index) => new Worker(new URL(import.meta.url), { workerData: { ...setup, index: index + 1 } }),
  );
  await Promise.all(workers.map((worker) => once(worker, 'message')));
  await play(turns, setup);
} else await play(new Turns(workerData.memory.turns, workerData.index, workerData.arch), workerData);

/** `turns` replaces the clock, so it is made before the library loads. */
async function play(turns, { build, memory, topics, seed, schedules, 'kill-odds-at-stores': killOdds }) {
  turns.killOddsAtStores = Number(killOdds);
  const stage = await Stage.load(build, memory, turns);
  const actor = new Actor(stage, turns, topics?.split(','));
  const progress = isMainThread ? watchForSpinning() : [];
  let current = Number(seed);
  const finish = (violation) => {
    const result = { schedules: current - Number(seed), ...turns.totals(), ...stage.totals(), violation };
    writeSync(1, `${JSON.stringify(result)}\n`);
    // The other threads are blocked for good.
    if (isMainThread) process.reallyExit(violation ? 1 : 0);
    turns.abandon();
  };
  const fail = (error) => {
    if (!turns.isKill(error))
      finish({ rule: String(error?.message).split('\n')[0], seed: current, stack: error?.stack });
  };
  process.on('uncaughtException', fail).on('unhandledRejection', fail);
  actor.fail = fail;
  parentPort?.postMessage('ready');
  try {
    for (; current < Number(seed) + Number(schedules); progress[0] = ++current) await actor.play(current);
  } catch (error) {
    fail(error);
  }
  if (isMainThread) finish(undefined);
  else turns.leave();
}
