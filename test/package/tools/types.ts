/** Compiled, and never run. */
import type { Piscina } from 'piscina';
import type { IoBuffer } from 'slabpool';
import { prometheusText } from 'slabpool/diagnostics';
import { remote, task } from 'slabpool/piscina';
import { assertNoLeaks } from 'slabpool/testing';

declare const pool: Piscina;
declare const buffer: IoBuffer;

export const count = task(async (payload: { buffer: IoBuffer }) => payload.buffer.remaining);
export const countOnWorker = remote<typeof count>(pool, { name: 'count' });
export const counted: Promise<number> = countOnWorker({ buffer }, { signal: AbortSignal.abort() });
// @ts-expect-error: not the payload's type
countOnWorker(buffer);
// @ts-expect-error: not the result's type
export const wrong: Promise<string> = countOnWorker({ buffer });
// @ts-expect-error: not an option
countOnWorker({ buffer }, { nam: 'count' });
export const untyped: Promise<string> = remote(pool)(1);

export let anyHandler = task<string>((text) => text.length);
anyHandler = count;
anyHandler = async (message: unknown) => message;

assertNoLeaks(buffer.allocator);
prometheusText([buffer.allocator]);
