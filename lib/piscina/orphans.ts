/**
 * Result handles that will never be received. piscina drops a result only along with its worker,
 * so it is enough to look when a worker has exited: by then it can make no more.
 */
import { threadId } from 'node:worker_threads';
import type { Tag } from '../ownership/record-fields.js';
import { afterRecovery } from '../ownership/recovery.js';
import { sharedStores } from '../ownership/registry.js';
import { LinkedList } from '../runtime/linked-list.js';
import { uniqueId } from '../runtime/unique-id.js';

/** A random start keeps the tasks of two copies of slabpool on one thread apart. */
const firstTask = uniqueId() % 2 ** 52;
let nextTask = firstTask;
const awaited = new LinkedList<number>();
let exits = 0;

afterRecovery(() => {
  exits++;
  if (nextTask > firstTask) revokeOrphans();
});

/** One call of `run`, from its start until it wants no result. */
export class PendingTask implements Tag {
  readonly caller = threadId;
  readonly task = nextTask++;
  private readonly exitsBefore = exits;
  private readonly link = awaited.add(this.task);

  finish(hasResult: boolean): void {
    this.link.remove();
    // If its worker is yet to exit, that will be the time to look.
    if (!hasResult && exits !== this.exitsBefore) revokeOrphans();
  }
}

function revokeOrphans(): void {
  const wanted = new Set(awaited.values());
  for (const store of sharedStores()) {
    store.tickets.revokeWhere((record) => {
      const { caller, task } = store.fields.tagOf(record);
      return caller === threadId && task >= firstTask && task < nextTask && !wanted.has(task);
    });
  }
}
