/** Structured clone drops an error's `code` and other fields, so they travel beside it. */
import { isNativeError, isProxy } from 'node:util/types';
import { describe } from '../errors.js';
import { isObject, keyed, type Members } from './containers.js';
import { find } from './find.js';
import { Graph, MAX_DEPTH } from './graph.js';
import { ViewCopies } from './view-copies.js';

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
const TEXTS = ['name', 'message', 'stack'];
const HIDDEN_FIELDS = ['code', 'cause', 'errors'];
/** Errors that are nested deeper keep only what a clone does. */
const MAX_NESTING = 8;
const UNREADABLE = 'a value that cannot be read';

/**
 * What was thrown, in a form that is sure to clone, with a few words in place of each object that `isDescribed`.
 * It never throws, since that would end the worker.
 */
export function flatten(thrown: unknown, isDescribed: (value: object) => boolean): Thrown {
  try {
    const copies = new ViewCopies();
    const graph = new Graph(thrown, (value) => copies.take(value) || isDescribed(value), openError);
    // In this copy, a field whose getter threw is undefined.
    const copy = graph.replace(graph.matches.map((match) => copies.of(match) ?? describe(match)));
    return flattenCopy(copy, 0, new Map());
  } catch {
    return { value: UNREADABLE };
  }
}

export function revive(thrown: Thrown, revived = new Map<Thrown, unknown>()): unknown {
  if ('value' in thrown) return thrown.value;
  if (revived.has(thrown)) return revived.get(thrown);
  if ('list' in thrown) {
    const list: unknown[] = [];
    revived.set(thrown, list);
    for (const member of thrown.list) list.push(revive(member, revived));
    return list;
  }
  const error = new (KINDS[thrown.kind] ?? Error)(thrown.message);
  revived.set(thrown, error);
  if (error.name !== thrown.name) error.name = thrown.name;
  error.stack = thrown.stack;
  for (const [key, field] of thrown.fields) {
    Object.defineProperty(error, key, {
      value: revive(field, revived),
      enumerable: key !== 'cause',
      writable: true,
      configurable: true,
    });
  }
  return error;
}

/** A stand-in that is safe to clone, and arrives as the original would. */
export function cloneableError(error: unknown, isDescribed: (value: object) => boolean): unknown {
  const thrown = flatten(error, isDescribed);
  // Newer versions of Node clone this class, and with it a name such as AbortError.
  if (!('kind' in thrown && error instanceof DOMException)) return revive(thrown);
  const standIn = new DOMException(thrown.message, thrown.name);
  return Object.defineProperty(standIn, 'stack', { value: thrown.stack });
}

function isError(value: unknown): value is Error {
  return isNativeError(value) || value instanceof Error;
}

function openError(value: object): Members | undefined {
  if (!isError(value)) return undefined;
  const keys = new Set([...TEXTS, ...Object.keys(value), ...HIDDEN_FIELDS.filter((key) => key in value)]);
  return keyed('error', value, [...keys]);
}

/** Errors can refer to each other, so `done` has those that were begun. */
function flattenCopy(value: unknown, nesting: number, done: Map<unknown, Thrown>): Thrown {
  const known = done.get(value);
  if (known !== undefined) return known;
  if (nesting > MAX_NESTING || isProxy(value)) return { value: cloneable(value) };
  if (Array.isArray(value)) {
    const list: Thrown[] = [];
    done.set(value, { list });
    for (const member of value) list.push(flattenCopy(member, nesting + 1, done));
  } else if (isError(value)) {
    const [name, message, stack] = TEXTS.map((key) => textOf(String, Reflect.get(value, key)));
    const kind = Object.keys(KINDS).find((it) => value instanceof KINDS[it]) ?? 'Error';
    const fields: Array<[string, Thrown]> = [];
    done.set(value, { kind, name, message, stack, fields });
    for (const [key, field] of Object.entries(value))
      if (!TEXTS.includes(key)) fields.push([key, flattenCopy(field, nesting + 1, done)]);
  }
  return done.get(value) ?? { value: cloneable(value) };
}

/** A clone of the value, or else a few words about it. */
function cloneable(value: unknown): unknown {
  try {
    if (!isObject(value) || find(value, () => false).depth() <= MAX_DEPTH) return structuredClone(value);
  } catch {
    // It is described instead.
  }
  return textOf(describe, value);
}

function textOf(convert: (value: unknown) => string, value: unknown): string {
  try {
    return convert(value);
  } catch {
    return UNREADABLE;
  }
}
