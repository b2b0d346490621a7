/**
 * How a thread knows its descendants. Only a worker's parent sees it exit, and a worker's own
 * workers stop with it, unseen. So each thread carries a mark for every ancestor:
 *
 *   [ main's id, birth mark, worker's id, birth mark, … ]
 *
 * Marks travel in environment data, which a worker inherits even if it never loads slabpool. That
 * data is cloned for each new worker, and a getter in it issues a new mark (negative, unlike an id)
 * to each clone. So no two children have the same, whatever else runs while one is constructed.
 */

import { getEnvironmentData, setEnvironmentData, threadId, type Worker } from 'node:worker_threads';
import { soon } from '../runtime/time.js';
import type { Identity } from './seat-table.js';

const KEY = 'slabpool.lineage.2';

/** The marks of this thread's children. Every copy of slabpool on the thread uses the same one. */
class Births {
  private issued = 0;
  /** A mark stays here until its worker is known to have stopped, even if that worker is never seen. */
  private readonly living = new Set<number>();
  /** Marks of workers under construction. Constructors nest, so the last belongs to the next to finish. */
  private readonly unclaimed: number[] = [];
  private readonly marks = new WeakMap<Worker, number | undefined>();

  constructor(readonly ancestors: readonly number[]) {}

  lineageOfNextChild(): number[] {
    const mark = -(this.issued + 1);
    this.living.add(mark);
    this.issued++;
    // A constructor that throws leaves its mark behind.
    if (this.unclaimed.push(mark) === 1) soon(() => this.unclaimed.splice(0));
    return [...this.ancestors, threadId, mark];
  }

  /** Call as each worker's constructor finishes. */
  noteBirth(worker: Worker): void {
    if (!this.marks.has(worker)) this.marks.set(worker, this.unclaimed.pop());
  }

  markOf(worker: Worker): number | undefined {
    return this.marks.get(worker);
  }

  noteStop(worker: Worker): void {
    this.living.delete(this.marks.get(worker) ?? 0);
  }

  /** Whether the lineage passes through a child that has been seen to stop. */
  hasStopped(lineage: readonly number[]): boolean {
    const at = lineage.indexOf(threadId);
    return at >= 0 && -lineage[at + 1] <= this.issued && !this.living.has(lineage[at + 1]);
  }
}

function install(): Births {
  const found = getEnvironmentData(KEY) as { lineage: number[]; births?: Births } | undefined;
  if (found?.births !== undefined) return found.births;
  const made = new Births(found?.lineage ?? []);
  const data = Object.defineProperties(
    {},
    { lineage: { get: () => made.lineageOfNextChild(), enumerable: true }, births: { value: made } },
  );
  setEnvironmentData(KEY, data);
  return made;
}

export const births = install();
export const thisThread: Identity = { threadId, lineage: births.ancestors };
