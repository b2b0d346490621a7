import { fork } from 'node:child_process';
import { once } from 'node:events';
import { PAGE_BYTES, type Store } from './blocks.cjs';

export type Side = 'SharedCache' | 'lru-cache';
export type Job = { store: Store; tasks: number[][]; workers: number; cachedBlocks: number; aborts: number };
export type Outcome = {
  answers: number[][];
  seconds: number;
  /** The second half of the tasks, when the caches are full and the code is compiled. */
  warmSeconds: number;
  hits: number;
  decompressions: number;
  aborted: number;
  peakBytes: number;
};

/** Runs one side in a process of its own, so that its resident size is its own, and checks every answer. */
export async function measure(side: Side, job: Job, checksums: number[]): Promise<Outcome> {
  const child = fork(new URL('./side.js', import.meta.url), [side]);
  process.once('exit', () => child.kill());
  let outcome: Outcome | undefined;
  child.once('message', (message: Outcome) => {
    outcome = message;
  });
  child.send(job);
  const [status, signal] = await once(child, 'close');
  if (status !== 0 || outcome === undefined)
    throw new Error(`the ${side} side ended with ${signal ?? status}`);
  for (const [task, offsets] of job.tasks.entries()) {
    for (const [read, offset] of offsets.entries()) {
      const [answer, expected] = [outcome.answers[task]?.[read], checksums[offset / PAGE_BYTES]];
      if (answer !== expected) throw new Error(`${side} gave ${answer} at offset ${offset}, not ${expected}`);
    }
  }
  return outcome;
}
