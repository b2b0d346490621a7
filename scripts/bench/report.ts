/** npm run bench:report -- RUN.json… [--chart FILE.svg]: each row's median for each version of Node. Bold misses its target. */
import { readFileSync, writeFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { chartOf } from './chart.js';
import { figure, isMet, median, type Row, type Run, targetOf } from './harness.js';

const { values, positionals } = parseArgs({ allowPositionals: true, options: { chart: { type: 'string' } } });
const runs = positionals.map((path): Run => JSON.parse(readFileSync(path, 'utf8')));
const workOf = ({ rows }: Run): string => rows.map((row) => row.work).join();
if (runs.length === 0 || runs.some((run) => workOf(run) !== workOf(runs[0]))) {
  console.error('error: name files from `npm run bench -- --json FILE`, all with the same groups');
  process.exit(1);
}

function medianRows(node: string): Row[] {
  const same = runs.filter((run) => run.node === node);
  return same[0].rows.map((row, index) => ({
    ...row,
    value: median(same.map((run) => run.rows[index].value)),
  }));
}

const versions = [...new Set(runs.map((run) => run.node))];
const columns = versions.map(medianRows);
const line = (cells: string[]): string => `| ${cells.join(' | ')} |`;
console.log(line(['work', 'against', 'target', ...versions.map((node) => `Node ${node}`)]));
console.log(`|${'---|'.repeat(3 + versions.length)}`);
for (const [index, row] of columns[0].entries()) {
  const figures = columns.map((rows) =>
    isMet(rows[index]) ? figure(rows[index]) : `**${figure(rows[index])}**`,
  );
  console.log(line([row.work, row.against, targetOf(row), ...figures]));
}
if (values.chart) writeFileSync(values.chart, chartOf({ node: versions[0], rows: columns[0] }));
