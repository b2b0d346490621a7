import type { Row, Run } from './harness.js';

/** One row's lowest and highest value over the runs on one major version of Node. */
export interface Range {
  node: string;
  runs: number;
  low: Row;
  high: Row;
}

export function nameOf({ work, against }: Pick<Row, 'work' | 'against'>): string {
  return `${work} | ${against}`;
}

export function majorOf(run: Run): string {
  return run.node.split('.')[0];
}

/** The ranges of each row by its name. The runs need not have the same groups. */
export function rangesOf(runs: Run[]): Map<string, Range[]> {
  const byName = new Map<string, Range[]>();
  for (const run of runs.toSorted((a, b) => Number(majorOf(a)) - Number(majorOf(b)))) {
    for (const row of run.rows) {
      const ranges = byName.get(nameOf(row)) ?? [];
      byName.set(nameOf(row), ranges);
      if (ranges.at(-1)?.node !== majorOf(run))
        ranges.push({ node: majorOf(run), runs: 0, low: row, high: row });
      const range = ranges[ranges.length - 1];
      range.runs++;
      if (row.value < range.low.value) range.low = row;
      if (row.value > range.high.value) range.high = row;
    }
  }
  return byName;
}

/** Two digits, rounded outwards, so that a range claims no more than was measured. */
export function endsOf({ low, high }: Range): [number, number] {
  const round = (value: number, direction: (scaled: number) => number): number => {
    const step = 10 ** (Math.floor(Math.log10(Math.abs(value) || 1)) - 1);
    return Number((direction(value / step) * step).toPrecision(2));
  };
  return [round(low.value, Math.floor), round(high.value, Math.ceil)];
}

export function textOf(range: Range): string {
  return `${[...new Set(endsOf(range))].join('–')}${range.low.unit ?? '×'}`;
}
