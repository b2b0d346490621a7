import { checkOptions } from '../checks.js';
import { prepare, type WorkerPool } from './pool.js';
import { run } from './run.js';

/** The options of piscina's `run`. */
export interface RemoteOptions {
  /** The worker's export to call. */
  name?: string | null;
  filename?: string | null;
  /** An `AbortSignal`, or an emitter of `'abort'`. */
  signal?: object | null;
  transferList?: readonly object[];
}

/** The payload's type and the result's, which `task` notes in its own. */
type TypesOf<Handler extends { readonly _types?: unknown[] }> = Extract<
  Handler['_types'],
  [unknown, unknown]
>;

/**
 * A function that calls `run`, with the types of a handler that `task` wrapped:
 * `remote<typeof handler>(pool, { name: 'handler' })`. A call's options override these.
 */
// biome-ignore lint/suspicious/noExplicitAny: without a handler's type, it is as open as `run`
export function remote<Handler extends { readonly _types?: unknown[] } = { _types: [any, any] }>(
  pool: WorkerPool<never>,
  options?: RemoteOptions,
): (payload: TypesOf<Handler>[0], options?: RemoteOptions) => Promise<TypesOf<Handler>[1]> {
  const defaults = { ...checkOptions(options) };
  prepare(pool);
  const runWith = async (payload: unknown, overrides: RemoteOptions): Promise<unknown> =>
    run(pool, payload, { ...defaults, ...checkOptions(overrides) } as never);
  return (payload, overrides) =>
    overrides === undefined ? run(pool, payload, defaults as never) : runWith(payload, overrides);
}
