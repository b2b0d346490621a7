/** Lets a running process be asked for its snapshots, with no change to its code. */
import { closeSync, existsSync, mkdirSync, openSync, rmSync, writeFileSync, writeSync } from 'node:fs';
import { constants } from 'node:os';
import { resolve } from 'node:path';
import { isMainThread } from 'node:worker_threads';
import { describe, messageOf, warn } from '../../errors.js';
import { knownAllocators } from '../../ownership/registry.js';
import { printable } from './printable.js';
import type { Snapshot } from './snapshot.js';

const STDERR = 2;
const OWNER_ONLY = 0o600;

let saved = 0;

/** A listener for a signal keeps no process alive. */
export function listenForSnapshotSignal(): void {
  const signal = isMainThread ? process.env.SLABPOOL_SNAPSHOT_SIGNAL : undefined;
  if (!signal || listen(signal)) return;
  warn(
    'SLABPOOL_BAD_SIGNAL',
    `SLABPOOL_SNAPSHOT_SIGNAL is ${describe(signal)}, which is not a signal that a process can catch on this ` +
      'system, so no snapshots will be saved. Give a name such as SIGUSR2.',
  );
}

function listen(signal: string): boolean {
  if (!Object.hasOwn(constants.signals, signal)) return false;
  try {
    process.on(signal, onSignal);
    return true;
  } catch {
    return false;
  }
}

function onSignal(): void {
  try {
    say(`saved snapshots in ${save()}`);
  } catch (error) {
    say(`could not save snapshots: ${messageOf(error)}`);
  }
}

function save(): string {
  const allocators = knownAllocators() as Array<{ snapshot(): Snapshot }>;
  const json = JSON.stringify(allocators.map((allocator) => allocator.snapshot()));
  const folder = process.env.SLABPOOL_SNAPSHOT_DIR;
  if (folder) mkdirSync(folder, { recursive: true });
  const path = unusedPath(folder || '.');
  const file = openSync(path, 'wx', OWNER_ONLY);
  try {
    writeFileSync(file, json);
  } catch (error) {
    rmSync(path, { force: true });
    throw error;
  } finally {
    closeSync(file);
  }
  return path;
}

/** The names sort by time, so that `slabpool diff slabpool-*.json` has two of them in order. */
function unusedPath(folder: string): string {
  const time = new Date().toISOString().replace(/[-:]/g, '');
  let path: string;
  do path = resolve(folder, `slabpool-${time}-${process.pid}-${++saved}.json`);
  while (existsSync(path));
  return path;
}

function say(text: string): void {
  try {
    writeSync(STDERR, `slabpool: ${printable(text)}\n`);
  } catch {
    // A closed stderr must not end the process, as an error of `process.stderr` would.
  }
}
