/** npm run bench [-- GROUP… --chart FILE.svg --json FILE --trace FILE[=SIZE,…]]. Each group has a process of its own. */
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { chartOf } from './chart.js';
import { GROUPS } from './groups.js';
import { figure, isMet, type Row, type Run, targetOf } from './harness.js';
import { majorOf, rangesOf } from './ranges.js';
import { readTrace } from './traces.js';

/**
 * Left alone, glibc's malloc gives freed pages back, and an alternative that allocates may spend most of its
 * time in page faults. That is luck of the heap's layout, so races give it its best state.
 */
const KEEP_PAGES = [`trim_threshold=${2 ** 32 - 1}`, `mmap_threshold=${2 ** 25}`, `top_pad=${2 ** 26}`];
/** These measure resident size, where keeping pages would count against the alternative. */
const GIVE_PAGES_BACK = ['api', 'idle', 'tenants'];

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { chart: { type: 'string' }, json: { type: 'string' }, trace: { type: 'string', multiple: true } },
});
const chosen = positionals.length > 0 ? positionals : values.trace ? ['hits'] : Object.keys(GROUPS);
if (!chosen.every((name) => Object.hasOwn(GROUPS, name))) {
  console.error(`error: the groups are ${Object.keys(GROUPS).join(', ')}`);
  process.exit(1);
}
try {
  for (const trace of values.trace ?? []) readTrace(trace);
} catch (error) {
  console.error(`error: ${(error as Error).message}`);
  process.exit(1);
}

function lineOf(row: Row): string {
  const verdict = isMet(row) ? '' : 'MISSED';
  const cells = [
    row.work.padEnd(62),
    row.against.padEnd(26),
    figure(row).padStart(8),
    targetOf(row).padEnd(8),
    verdict.padEnd(6),
  ];
  return `${cells.join(' ')} ${row.detail ?? ''}`.trimEnd();
}

async function runGroup(name: string, rows: Row[]): Promise<void> {
  const env: NodeJS.ProcessEnv = { ...process.env, BENCH_TRACES: JSON.stringify(values.trace ?? []) };
  if (!GIVE_PAGES_BACK.includes(name))
    env.GLIBC_TUNABLES = KEEP_PAGES.map((it) => `glibc.malloc.${it}`).join(':');
  const child = fork(new URL('./one-group.js', import.meta.url), [name], { env });
  child.on('message', (row: Row) => {
    rows.push(row);
    console.log(lineOf(row));
  });
  const [status, signal] = await once(child, 'close');
  if (status !== 0) throw new Error(`the group ${name} ended with ${signal ?? status}`);
}

console.log(`Node ${process.versions.node}, ${cpus().length} × ${cpus()[0].model}`);
const rows: Row[] = [];
for (const name of chosen) {
  console.log(`\n${name}`);
  await runGroup(name, rows);
}
console.log(`\n${rows.filter((row) => !isMet(row)).length} of ${rows.length} rows miss their targets`);
const run: Run = { node: process.versions.node, rows };
if (values.chart) writeFileSync(values.chart, chartOf(rangesOf([run]), [majorOf(run)]));
if (values.json) writeFileSync(values.json, JSON.stringify(run, null, 2));
