/**
 * How a thread knows its descendants. Only a worker's parent sees it exit, and a worker's own
 * workers stop with it, unseen. So each thread carries a mark for every ancestor:
 *
 *   [ main's id, birth mark, worker's id, birth mark, … ]
 *
 * Marks travel in environment data, which a worker inherits even if it never loads slabpool. That
 * data is copied before the new worker has an id, so the birth mark (negative, unlike an id) is
 * derived from the sibling started before it. Two copies of slabpool on a thread derive the same.
 */
import { getEnvironmentData, setEnvironmentData, threadId } from 'node:worker_threads';
import type { Identity } from './seat-table.js';

const KEY = 'slabpool.lineage.1';
const RECENT_BIRTHS = 1024;

const inherited = (getEnvironmentData(KEY) ?? []) as number[];
const isSecondCopy = inherited.at(-2) === threadId;
const ancestors = isSecondCopy ? inherited.slice(0, -2) : inherited;
const firstMark = isSecondCopy ? inherited[inherited.length - 1] : -(2 * threadId + 1);
const recentBirths: Array<{ id: number; mark: number }> = [];
let nextMark = firstMark;
publish();

export const thisThread: Identity = { threadId, lineage: ancestors };

/** Call as each worker is constructed. Returns the mark that it and its descendants carry. */
export function noteBirth(childId: number): number {
  // Another subscriber can start a worker before this one's birth is noted. Both then have one mark.
  const younger = recentBirths.find((birth) => birth.id > childId);
  if (younger !== undefined) return younger.mark;
  const mark = nextMark;
  if (recentBirths.push({ id: childId, mark }) > RECENT_BIRTHS) recentBirths.shift();
  nextMark = -(2 * childId + 2);
  publish();
  return mark;
}

/** The mark from `noteBirth` that a lineage passes through, if any. */
export function birthMarkIn(lineage: readonly number[]): number | undefined {
  const at = lineage.indexOf(threadId);
  const mark = lineage[at + 1];
  return at >= 0 && mark <= firstMark && mark > nextMark ? mark : undefined;
}

function publish(): void {
  setEnvironmentData(KEY, [...ancestors, threadId, nextMark]);
}
