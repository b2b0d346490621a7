import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, mkdtempSync, openSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../../', import.meta.url));
export const SCRATCH = mkdtempSync(join(tmpdir(), 'slabpool-platforms-'));
export const MINUTE = 60_000;

let running;
process.on('exit', () => {
  stop();
  rmSync(SCRATCH, { recursive: true, force: true });
});
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(130));

function stop() {
  try {
    if (running?.pid !== undefined) process.kill(-running.pid, 'SIGKILL');
  } catch (error) {
    if (error.code !== 'ESRCH') throw error;
  }
}

/** Runs one command at a time, with files for its output: Node cannot open a Unix pipe under Wine. */
export async function run([file, ...args], { env, timeout = 5 * MINUTE } = {}) {
  const paths = ['stdin', 'stdout', 'stderr'].map((name) => join(SCRATCH, name));
  const stdio = paths.map((path) => openSync(path, 'w+'));
  // A group of its own, so that a time-out also ends its children.
  running = spawn(file, args, { cwd: ROOT, env: { ...process.env, ...env }, stdio, detached: true });
  let isLate = false;
  const timer = setTimeout(() => {
    isLate = true;
    stop();
  }, timeout);
  try {
    const [code, signal] = await once(running, 'exit');
    const [, stdout, stderr] = paths.map((path) => readFileSync(path, 'utf8'));
    return { status: isLate ? 'a time-out' : (code ?? signal), stdout, stderr };
  } finally {
    running = undefined;
    clearTimeout(timer);
    for (const fd of stdio) closeSync(fd);
  }
}

/** Returns the output of a command that has to succeed. */
export async function outputOf(command, options) {
  const { status, stdout, stderr } = await run(command, options);
  if (status !== 0) throw new Error(`${command.join(' ')} ended with ${status}\n${stdout}${stderr}`);
  return stdout;
}
