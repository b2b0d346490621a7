/**
 * The checkers bound each schedule by its steps, but a loop with no step in it gives them no chance to count. This
 * ends such a process. It goes by processor time, so a busy machine changes no verdict.
 */
import { writeSync } from 'node:fs';
import { isMainThread, Worker, workerData } from 'node:worker_threads';

const MAX_CPU_SECONDS = 20;

/** Returns a counter, which the checker must change for each schedule. */
export function watchForSpinning() {
  const progress = new Int32Array(new SharedArrayBuffer(4));
  new Worker(new URL(import.meta.url), { workerData: { progress } }).unref();
  return progress;
}

if (!isMainThread && workerData?.progress !== undefined) {
  const { progress } = workerData;
  const seconds = () => Object.values(process.cpuUsage()).reduce((sum, micros) => sum + micros / 1e6, 0);
  for (let seen = -1, since = 0; ; Atomics.wait(progress, 0, progress[0], 500)) {
    if (progress[0] !== seen) [seen, since] = [progress[0], seconds()];
    if (seconds() - since < MAX_CPU_SECONDS) continue;
    writeSync(1, `${JSON.stringify({ violation: { rule: 'it never ends' } })}\n`);
    process.kill(process.pid, 'SIGKILL');
  }
}
