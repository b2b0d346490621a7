/** One line of the report. */
export interface Row {
  work: string;
  against: string;
  /** The speed-up, or for a row with `atMost`, the cost. */
  value: number;
  unit?: string;
  atLeast?: number;
  atMost?: number;
  detail?: string;
}

export interface Run {
  node: string;
  rows: Row[];
}

export type Group = () => AsyncGenerator<Row>;

/** Does `count` operations. */
export type Contestant = (count: number) => unknown;

const ROUNDS = 9;
const ROUND_MS = 40;

export function median(values: number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}

export async function millisecondsOf(work: () => unknown): Promise<number> {
  const started = performance.now();
  await work();
  return performance.now() - started;
}

/** Nanoseconds an operation for each contestant: the median of rounds in which they take turns. */
export async function timeEach(contestants: Contestant[], roundMs = ROUND_MS): Promise<number[]> {
  const counts: number[] = [];
  for (const contestant of contestants) {
    // This is the warm-up too.
    let count = 1;
    while (
      (await millisecondsOf(() => contestant(count))) < roundMs ||
      (await millisecondsOf(() => contestant(count))) < roundMs
    )
      count *= 2;
    counts.push(count);
  }
  const times = contestants.map((): number[] => []);
  for (let round = 0; round < ROUNDS; round++) {
    for (const [index, contestant] of contestants.entries()) {
      await new Promise(setImmediate);
      times[index].push(((await millisecondsOf(() => contestant(counts[index]))) * 1e6) / counts[index]);
    }
  }
  return times.map(median);
}

/** What the groups call. release.ts replaces it, to race two builds instead. */
export let race = timeEach;

export function setRace(replacement: typeof race): void {
  race = replacement;
}

export function duration(nanoseconds: number): string {
  const [scale, unit] = nanoseconds < 1e3 ? [1, 'ns'] : nanoseconds < 1e6 ? [1e3, 'µs'] : [1e6, 'ms'];
  return `${Number((nanoseconds / scale).toPrecision(3))} ${unit}`;
}

export function speedUp(work: string, against: string, [ours, theirs]: number[], atLeast?: number): Row {
  return {
    work,
    against,
    value: theirs / ours,
    atLeast,
    detail: `${duration(ours)} against ${duration(theirs)}`,
  };
}

export function cost(work: string, against: string, [ours, theirs]: number[], atMost?: number): Row {
  return { ...speedUp(work, against, [ours, theirs]), value: ours / theirs, atMost };
}

export function isMet({
  value,
  atLeast = Number.NEGATIVE_INFINITY,
  atMost = Number.POSITIVE_INFINITY,
}: Row): boolean {
  return value >= atLeast && value <= atMost;
}

export function targetOf({ atLeast, atMost, unit = '×' }: Row): string {
  if (atLeast !== undefined) return `≥ ${atLeast}${unit}`;
  return atMost === undefined ? '' : `≤ ${atMost}${unit}`;
}

export function figure({ value, unit = '×' }: Row): string {
  return `${Number(value.toPrecision(Math.abs(value) < 1 ? 2 : 3))}${unit}`;
}

/** Keeps a result from being optimized away. */
export const sink = { value: 0 };

const kept: unknown[] = [];

/** For buffers that stay live to the end of the run, which would be reported as leaks if they were collected. */
export function keep<T>(value: T): T {
  kept.push(value);
  return value;
}
