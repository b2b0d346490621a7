/**
 * Shares the untracked bytes out among the samples. A group is the chunks of one size class that have one
 * holder and state. Its bytes are known, so the samples need only say whose they are.
 *
 *   1. Each group's untracked bytes go to its own samples, in proportion to their weights.
 *   2. A site with many sizes or threads is spread so thinly that some of its groups have no sample. Samples that
 *      are alone in their groups measure how much that hides (Good and Turing's estimate), so it goes to them.
 *
 * What is more than the samples could plausibly stand for stays in the rows with no stack.
 */

import type { Leak } from '../sampling/tracker.js';
import { entryOf } from './entry-of.js';

/** How many standard deviations the samples may fall short by. A lone one does so once in 300 times. */
const MAX_SHORTFALL = 7;

/** The samples of one row in one group. */
interface Samples {
  row: Leak;
  count: number;
  /** The untracked bytes that they stand for, going by their chances alone. */
  bytes: number;
  variance: number;
}

interface Group {
  samples: Map<Leak, Samples>;
  untrackedBytes: number;
  untrackedRow: Leak | undefined;
}

export class Estimates {
  private readonly groupsByHolder = new Map<string, Map<number, Group>>();

  /** Notes a live chunk of `row`. An untracked one has no `weight`. */
  add(row: Leak, holder: string, sizeClass: number, size: number, weight: number | undefined): void {
    const groups = entryOf(this.groupsByHolder, holder, () => new Map());
    const group = entryOf(groups, sizeClass, newGroup);
    row.estimatedBytes = row.bytes;
    if (weight === undefined) {
      group.untrackedBytes += size;
      group.untrackedRow = row;
    } else if (weight > 1) {
      const samples = entryOf(group.samples, row, () => ({ row, count: 0, bytes: 0, variance: 0 }));
      samples.count++;
      samples.bytes += size * (weight - 1);
      samples.variance += (size * (weight - 1)) ** 2;
    }
  }

  /** Moves `estimatedBytes` from the rows with no stack to the others, so their sum stays as it is. */
  shareOut(): void {
    const all = [...this.groupsByHolder.values()].flatMap((groups) => [...groups.values()]);
    for (const group of all) explain([group], [...group.samples.values()]);
    // A cache's bytes must never be blamed on a leak.
    for (const isCached of [false, true]) {
      const groups = all.filter((group) => isOfCache(group) === isCached);
      explain(
        groups.filter(({ samples }) => samples.size === 0),
        loneSamplesOfSpreadSites(groups),
      );
    }
  }
}

function newGroup(): Group {
  return { samples: new Map(), untrackedBytes: 0, untrackedRow: undefined };
}

function isOfCache({ untrackedRow, samples }: Group): boolean {
  return (untrackedRow ?? samples.keys().next().value)?.cached === true;
}

/** A site that was seen in only one group gives no sign of being in any other. */
function loneSamplesOfSpreadSites(groups: Group[]): Samples[] {
  const groupsOfSite = new Map<string | undefined, Set<Group>>();
  for (const group of groups) {
    for (const row of group.samples.keys()) entryOf(groupsOfSite, row.stack, () => new Set()).add(group);
  }
  return groups
    .flatMap(({ samples }) => (samples.size === 1 ? [...samples.values()] : []))
    .filter(({ row, count }) => count === 1 && groupsOfSite.get(row.stack)?.size !== 1);
}

function explain(groups: Group[], samples: Samples[]): void {
  const weights = samples.map(({ bytes }) => bytes);
  const untracked = groups.map(({ untrackedBytes }) => untrackedBytes);
  const deviation = Math.sqrt(sum(samples.map(({ variance }) => variance)));
  const explained = Math.min(sum(untracked), Math.floor(sum(weights) + MAX_SHORTFALL * deviation));
  if (explained === 0) return;
  for (const [index, bytes] of divide(explained, weights).entries()) credit(samples[index].row, bytes);
  for (const [index, bytes] of divide(explained, untracked).entries())
    credit(groups[index].untrackedRow, -bytes);
}

function credit(row: Leak | undefined, bytes: number): void {
  if (row?.estimatedBytes !== undefined) row.estimatedBytes += bytes;
}

/** Whole numbers in proportion to `weights`, which add up to exactly `total`. */
function divide(total: number, weights: number[]): number[] {
  const whole = sum(weights);
  let [passed, given] = [0, 0];
  return weights.map((weight) => {
    passed += weight;
    const part = Math.round(total * (passed / whole)) - given;
    given += part;
    return part;
  });
}

function sum(values: number[]): number {
  return values.reduce((total, value) => total + value, 0);
}
