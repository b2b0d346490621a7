/** Structured clone drops an error's `code` and other fields, so they travel beside it. */
import { isNativeError } from 'node:util/types';
import { describe } from '../errors.js';

export type Thrown =
  | { value: unknown }
  | { list: Thrown[] }
  | { kind: string; name: string; message: string; stack?: string; fields: Array<[string, Thrown]> };

const KINDS: Record<string, ErrorConstructor> = {
  RangeError,
  TypeError,
  SyntaxError,
  ReferenceError,
  EvalError,
  URIError,
};
const MAX_DEPTH = 8;

export function flatten(thrown: unknown, depth = 0): Thrown {
  if (Array.isArray(thrown) && depth <= MAX_DEPTH)
    return { list: thrown.map((it) => flatten(it, depth + 1)) };
  if (!(thrown instanceof Error || isNativeError(thrown)) || depth > MAX_DEPTH)
    return { value: cloneable(thrown) };
  const keys = new Set([
    ...Object.keys(thrown),
    ...['code', 'cause', 'errors'].filter((key) => key in thrown),
  ]);
  return {
    kind: Object.keys(KINDS).find((kind) => thrown instanceof KINDS[kind]) ?? 'Error',
    name: String(thrown.name),
    message: String(thrown.message),
    stack: String(thrown.stack),
    fields: [...keys].map((key) => [key, flatten(Reflect.get(thrown, key), depth + 1)]),
  };
}

export function revive(thrown: Thrown): unknown {
  if ('value' in thrown) return thrown.value;
  if ('list' in thrown) return thrown.list.map(revive);
  const error = new (KINDS[thrown.kind] ?? Error)(thrown.message);
  if (error.name !== thrown.name) error.name = thrown.name;
  error.stack = thrown.stack;
  for (const [key, field] of thrown.fields) {
    const enumerable = key !== 'cause';
    Object.defineProperty(error, key, {
      value: revive(field),
      enumerable,
      writable: true,
      configurable: true,
    });
  }
  return error;
}

/** A result that cannot be cloned would kill the worker. */
function cloneable(value: unknown): unknown {
  try {
    return structuredClone(value);
  } catch {
    return describe(value);
  }
}
