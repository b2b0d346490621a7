/** What `run` and `task` say to each other. */

import { types } from 'node:util';
import type { MessagePort } from 'node:worker_threads';
import type { ChannelHandle } from '../channel/channel.js';
import { isObject } from '../clone/containers.js';
import type { Thrown } from '../clone/thrown.js';
import type { Part } from '../memory/exposed.js';
import type { Packed } from './packing.js';

export interface Request extends Packed {
  slabpool: 'request';
  caller: number;
  task: number;
  /** The allocators' memory that views in the payload are of. It has a new wrapper on the worker, which cannot tell. */
  viewed?: Map<ArrayBufferLike, readonly Part[]>;
  /** From `stream`: where the handler's generator sends what it yields. */
  output?: ChannelHandle;
}

export interface Reply {
  /** The worker goes idle while a channel's `send` still waits. */
  leavesSend?: true;
}

export interface Success extends Packed, Reply {
  slabpool: 'result';
}

/** A `Success` that waits in a port. Its handles come beside it, to be revoked if it cannot be read. */
export interface Deep extends Pick<Packed, 'handles'> {
  slabpool: 'deep';
  port: MessagePort;
}

export interface Failure extends Reply {
  slabpool: 'failure';
  thrown: Thrown;
}

export function kindOf(message: unknown): unknown {
  return (message as { slabpool?: unknown } | undefined)?.slabpool;
}

// The pools' registered symbols, so that neither need be loaded. `task` also serves a bare tinypool.
export const QUEUE_OPTIONS = Symbol.for('Piscina.queueOptions');
const PISCINA = symbolsOf('Piscina');
const TINYPOOL = symbolsOf('Tinypool');

interface MoveSymbols {
  transferable: symbol;
  value: symbol;
  markName: string;
}

function symbolsOf(pool: string): MoveSymbols {
  return {
    transferable: Symbol.for(`${pool}.transferable`),
    value: Symbol.for(`${pool}.valueOf`),
    markName: `${pool}.kMovable`,
  };
}

export interface Moved {
  value: unknown;
  transferList: unknown[];
  /** Marks another message to be sent with these transfers. */
  around(message: unknown, transferList: unknown[]): object;
}

/** What `Piscina.move` would make. Its mark is a private symbol, which only a proxy can answer to. */
export function moving(message: unknown, transferList: unknown[]): object {
  return new Proxy(
    { [PISCINA.transferable]: transferList, [PISCINA.value]: message },
    {
      get: (target, key) =>
        (typeof key === 'symbol' && key.description === PISCINA.markName) || Reflect.get(target, key),
    },
  );
}

/** Opens the result of `Piscina.move`, which works only at the top level, where the message now is. */
export function asMoved(value: unknown): Moved | undefined {
  if (!isObject(value) || types.isProxy(value)) return undefined;
  if (PISCINA.transferable in value) return open(value, PISCINA);
  return TINYPOOL.transferable in value ? open(value, TINYPOOL) : undefined;
}

function open(moved: object, { transferable, value, markName }: MoveSymbols): Moved | undefined {
  const mark = Object.getOwnPropertySymbols(moved).find((symbol) => symbol.description === markName);
  if (mark === undefined || !(value in moved)) return undefined;
  return {
    value: Reflect.get(moved, value),
    transferList: [Reflect.get(moved, transferable)].flat(),
    around: (message, transferList) => ({ [mark]: true, [transferable]: transferList, [value]: message }),
  };
}
