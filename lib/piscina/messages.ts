/** What `run` and `task` say to each other. */
import type { Packed } from './packing.js';
import type { Thrown } from './thrown.js';

export interface Request extends Packed {
  slabpool: 'request';
  caller: number;
  task: number;
}

export type Reply = (Packed & { slabpool: 'result' }) | { slabpool: 'failure'; thrown: Thrown };

export function kindOf(message: unknown): unknown {
  return (message as { slabpool?: unknown } | undefined)?.slabpool;
}

// piscina's registered symbols, so that it need not be loaded.
export const QUEUE_OPTIONS = Symbol.for('Piscina.queueOptions');
const TRANSFERABLE = Symbol.for('Piscina.transferable');
const VALUE = Symbol.for('Piscina.valueOf');

export interface Moved {
  value: unknown;
  transferList: unknown[];
  /** Marks another message to be sent with the same transfers. */
  around(message: unknown): object;
}

/** Opens the result of `Piscina.move`, which works only at the top level, where the message now is. */
export function asMoved(value: unknown): Moved | undefined {
  if (typeof value !== 'object' || value === null || !(TRANSFERABLE in value && VALUE in value))
    return undefined;
  const mark = Object.getOwnPropertySymbols(value).find(
    (symbol) => symbol.description === 'Piscina.kMovable',
  );
  if (mark === undefined) return undefined;
  const transferList = [value[TRANSFERABLE]].flat();
  return {
    value: value[VALUE],
    transferList,
    around: (message) => ({ [mark]: true, [TRANSFERABLE]: transferList, [VALUE]: message }),
  };
}
