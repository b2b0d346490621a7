/**
 * npm run bench:report -- RUN.json… [--chart FILE.svg]: each row's range for each version of Node, with its number
 * of runs. Bold missed its target in at least one.
 */
import { readFileSync, writeFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { chartOf } from './chart.js';
import { isMet, type Run, targetOf } from './harness.js';
import { majorOf, type Range, rangesOf, textOf } from './ranges.js';

const { values, positionals } = parseArgs({ allowPositionals: true, options: { chart: { type: 'string' } } });
if (positionals.length === 0) {
  console.error('error: name files from `npm run bench -- --json FILE`');
  process.exit(1);
}
const runs = positionals.map((path): Run => JSON.parse(readFileSync(path, 'utf8')));
const versions = [...new Set(runs.map(majorOf))].sort();
const byName = rangesOf(runs);

function cellOf(range: Range | undefined): string {
  if (range === undefined) return '';
  return `${isMet(range.low) && isMet(range.high) ? textOf(range) : `**${textOf(range)}**`} (${range.runs})`;
}

const line = (cells: string[]): string => `| ${cells.join(' | ')} |`;
console.log(line(['work', 'against', 'target', ...versions.map((node) => `Node ${node}`)]));
console.log(`|${'---|'.repeat(3 + versions.length)}`);
for (const [name, ranges] of byName) {
  const cells = versions.map((node) => cellOf(ranges.find((range) => range.node === node)));
  console.log(line([name, targetOf(ranges[0].low), ...cells]));
}
if (values.chart) writeFileSync(values.chart, chartOf(byName, versions));
