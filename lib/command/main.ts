/** The `slabpool` command. */
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { messageOf, quote } from '../errors.js';
import { printable } from '../stats/reporting/printable.js';
import { describeDiff, describeLive } from './describe.js';
import { profileOf } from './profile.js';
import { readSnapshots } from './snapshots.js';
import { MAX_MIB, SILENCE_S } from './source.js';

const HELP = `Usage:
  slabpool report SOURCE          print what is live, the worst line first
  slabpool diff BEFORE AFTER      print what grew, the worst line first
  slabpool profile SOURCE OUTPUT  write a .heapprofile, for a flame graph
  slabpool --help | --version

A source is a file of one snapshot or an array of them, or a dashboard's URL.
It may have up to ${MAX_MIB} MiB, and a URL must answer within ${SILENCE_S} seconds.

To get such files, start the program with SLABPOOL_SNAPSHOT_SIGNAL=SIGUSR2,
and run "kill -USR2 PID" for each.

The exit status is 0, or 2 for bad arguments or a bad source.`;

const COMMANDS: Record<string, { operands: string[]; run(...operands: string[]): Promise<string> }> = {
  report: {
    operands: ['SOURCE'],
    run: async (source) => describeLive(await readSnapshots(source)),
  },
  diff: {
    operands: ['BEFORE', 'AFTER'],
    run: async (before, after) => describeDiff(await readSnapshots(before), await readSnapshots(after)),
  },
  profile: { operands: ['SOURCE', 'OUTPUT'], run: writeProfile },
};

async function writeProfile(source: string, output: string): Promise<string> {
  if (await holdsSnapshots(resolve(output)))
    throw new Error(`${quote(output)} holds snapshots. Name another OUTPUT.`);
  const json = JSON.stringify(profileOf(await readSnapshots(source)));
  try {
    writeFileSync(output, json);
  } catch (error) {
    throw new Error(`${quote(output)} cannot be written: ${messageOf(error)}`);
  }
  return `Wrote ${printable(output)}. Open it in speedscope, VS Code, or the Memory panel of Chrome's DevTools.`;
}

/** A pattern that matches two saved files would otherwise overwrite the second. */
async function holdsSnapshots(path: string): Promise<boolean> {
  try {
    return statSync(path).isFile() && Array.isArray(await readSnapshots(path));
  } catch {
    return false;
  }
}

async function main(): Promise<string> {
  const { values, positionals } = parseArgs({
    options: { help: { type: 'boolean', short: 'h' }, version: { type: 'boolean', short: 'v' } },
    allowPositionals: true,
  });
  if (values.help) return HELP;
  if (values.version)
    return JSON.parse(readFileSync(new URL('../package.json', import.meta.url), 'utf8')).version;
  const [name = '', ...given] = positionals;
  if (!Object.hasOwn(COMMANDS, name)) {
    const problem = name === '' ? 'a command is needed' : `${quote(name)} is not a command`;
    throw new Error(`${problem}. Use report, diff or profile, or see --help.`);
  }
  const { operands, run } = COMMANDS[name];
  if (given.length === operands.length) return run(...given);
  const count = `${given.length} ${given.length === 1 ? 'argument' : 'arguments'}`;
  throw new Error(`${name} takes ${operands.join(' and ')}, but was given ${count}.`);
}

function fail(error: unknown): void {
  console.error(`slabpool: ${printable(messageOf(error))}`);
  process.exitCode = 2;
}

// A reader such as `head` may leave early.
process.stdout.on('error', (error: NodeJS.ErrnoException) => error.code === 'EPIPE' || fail(error));
main().then((text) => process.stdout.write(`${text}\n`), fail);
