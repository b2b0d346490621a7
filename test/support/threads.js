import { execFile } from 'node:child_process';
import { on } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Worker } from 'node:worker_threads';
import { cleanups } from './allocators.js';

export const ROOT = fileURLToPath(new URL('../../', import.meta.url));

/** Runs a function's source on a new worker. It is given slabpool's exports, and the helpers in run-body.js. */
export function spawn(body, data, options) {
  const worker = new Worker(new URL('./run-body.js', import.meta.url), {
    workerData: { body: `${body}`, data },
    ...options,
  });
  const messages = on(worker, 'message');
  worker.next = async () => (await messages.next()).value[0];
  worker.exited = new Promise((resolve) => worker.on('exit', resolve));
  cleanups.push(() => worker.terminate());
  return worker;
}

export function execute(file, args, options) {
  return new Promise((resolve) => {
    execFile(file, args, { cwd: ROOT, maxBuffer: 2 ** 28, ...options }, (error, stdout, stderr) =>
      resolve({ status: error ? (error.code ?? error.signal) : 0, stdout, stderr }),
    );
  });
}

export const node = (args, options) => execute(process.execPath, args, options);

/** Runs a function's source in a process of its own, with `gc()`, and returns what it returns. */
export async function inProcess(body, data, env) {
  const program = [
    fileURLToPath(new URL('./run-body.js', import.meta.url)),
    JSON.stringify({ body: `${body}`, data }),
  ];
  const { status, stdout, stderr } = await node(['--expose-gc', ...program], {
    env: { ...process.env, ...env },
  });
  if (status !== 0 || stdout === '') throw new Error(`the process ended with ${status}: ${stderr}`);
  return { ...JSON.parse(stdout), stderr };
}

export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'slabpool-test-'));
  cleanups.push(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** A body for `spawn`, which is given an allocator's handle. */
export const holdOne = ({ Allocator, data, post, block }) => {
  globalThis.kept = Allocator.attach(data).allocate(8);
  post('holding');
  block();
};

/** The `env` of `inProcess` for a body that calls `advance(ms)`. */
export const VIRTUAL_TIME = { NODE_OPTIONS: '--require ./test/support/virtual-time.cjs' };
