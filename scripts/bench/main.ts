/** npm run bench [-- GROUP… --chart FILE.svg --json FILE] */
import { writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { access } from './access.js';
import { allocation, diagnostics, heap } from './allocation.js';
import { cache } from './cache.js';
import { channels } from './channels.js';
import { chartOf } from './chart.js';
import { framing } from './framing.js';
import { full } from './full-pool.js';
import { figure, type Group, isMet, type Row, targetOf } from './harness.js';
import { http } from './http.js';
import { idle, tenants } from './idle.js';
import { logs } from './logs.js';
import { memory, mixed } from './mixed.js';
import { piscina, streaming } from './piscina.js';
import { gzip, threads } from './threads.js';
import { useEverything } from './warm-up.js';
import { wasm } from './wasm.js';

// Those that leave a large heap behind go last, since it slows every later peer's collections.
const GROUPS: Record<string, Group> = {
  allocation,
  access,
  framing,
  threads,
  channels,
  logs,
  piscina,
  streaming,
  wasm,
  http,
  gzip,
  cache,
  mixed,
  memory,
  heap,
  idle,
  tenants,
  full,
  diagnostics,
};

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { chart: { type: 'string' }, json: { type: 'string' } },
});
const chosen = positionals.length > 0 ? positionals : Object.keys(GROUPS);
if (!chosen.every((name) => Object.hasOwn(GROUPS, name))) {
  console.error(`error: the groups are ${Object.keys(GROUPS).join(', ')}`);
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

console.log(`Node ${process.versions.node}, ${cpus().length} × ${cpus()[0].model}`);
useEverything();
const rows: Row[] = [];
for (const name of chosen) {
  console.log(`\n${name}`);
  for await (const row of GROUPS[name]()) {
    rows.push(row);
    console.log(lineOf(row));
  }
}
console.log(`\n${rows.filter((row) => !isMet(row)).length} of ${rows.length} rows miss their targets`);
const run = { node: process.versions.node, rows };
if (values.chart) writeFileSync(values.chart, chartOf(run));
if (values.json) writeFileSync(values.json, JSON.stringify(run, null, 2));
