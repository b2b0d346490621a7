/** What structured clone makes of one object: whether it looks inside, and whether it is sure to succeed. */
import { types } from 'node:util';
import { isView } from '../memory/views.js';

export type ContainerKind = 'object' | 'array' | 'map' | 'set' | 'error';

/** What a container holds. Without `keys` the values are in order, and a map's alternate with its keys. */
export interface Members {
  readonly kind: ContainerKind;
  readonly keys: string[] | undefined;
  readonly values: unknown[];
}

/** Listing the keys of a longer array would cost more than cloning it. */
const LONG_ARRAY = 64;
const ERROR_KEYS = ['name', 'message', 'stack', 'cause'];

export function isObject(value: unknown): value is object {
  return typeof value === 'object' && value !== null;
}

/** An array or an object literal. Module namespaces and `arguments` only look like one. Not for proxies. */
export function isLiteral(value: object): boolean {
  if (Array.isArray(value)) return true;
  const prototype = Object.getPrototypeOf(value);
  if (prototype !== Object.prototype && prototype !== null) return false;
  return !(Symbol.toStringTag in value || Symbol.iterator in value);
}

/** Whether a value holds no other value and is sure to clone. Not for proxies. */
export function isCloneableLeaf(value: unknown): boolean {
  if (!isObject(value)) return typeof value !== 'function' && typeof value !== 'symbol';
  if (isView(value)) return isCloneableLeaf(value.buffer);
  // An ArrayBuffer may be detached, or have shrunk under its views, and a message has a greatest size.
  if (types.isArrayBuffer(value))
    return value.byteLength > 0 && value.byteLength < 2 ** 31 && !value.resizable;
  return types.isSharedArrayBuffer(value) || types.isDate(value) || types.isRegExp(value);
}

/** Where there are `keys`, the caller reads the values, since any of them may be a getter's. */
export function membersOf(value: object): Members | undefined {
  if (Array.isArray(value)) return (value.length > LONG_ARRAY && elementsOf(value)) || keyed('array', value);
  if (isLiteral(value)) return keyed('object', value);
  if (types.isMap(value)) return listed('map', [...Map.prototype.entries.call(value)].flat());
  if (types.isSet(value)) return listed('set', [...Set.prototype.values.call(value)]);
  if (types.isNativeError(value))
    return Object.hasOwn(value, 'cause') ? keyed('error', value, ERROR_KEYS) : undefined;
  const isOpaque = isView(value) || types.isAnyArrayBuffer(value) || types.isBoxedPrimitive(value);
  return isOpaque || isCloneableLeaf(value) ? undefined : keyed('object', value);
}

export function keyed(kind: ContainerKind, value: object, keys = Object.keys(value)): Members {
  return { kind, keys, values: [] };
}

function listed(kind: ContainerKind, values: unknown[]): Members {
  return { kind, keys: undefined, values };
}

/** An array's elements, or nothing if it has holes, named properties or a getter that throws. */
function elementsOf(array: unknown[]): Members | undefined {
  for (let index = 0; index < array.length; index++) if (!(index in array)) return undefined;
  try {
    const values = Object.values(array);
    return values.length === array.length ? listed('array', values) : undefined;
  } catch {
    return undefined;
  }
}

export function emptyLike(original: object, kind: ContainerKind): object {
  if (kind === 'error') return emptyErrorLike(original);
  if (kind === 'map') return new Map();
  if (kind === 'set') return new Set();
  return kind === 'array' ? [] : {};
}

function emptyErrorLike(original: object): Error {
  const error = new Error();
  // Node 20 would format the stack when it is redefined, by then from the user's name and message.
  delete error.stack;
  return Object.setPrototypeOf(error, Object.getPrototypeOf(original));
}

/** Gives the result of `emptyLike` the members of its original, each as `copyOf` has it. */
export function fill(
  copy: object,
  original: object,
  { kind, keys, values }: Members,
  copyOf: (value: unknown) => unknown,
): void {
  for (let index = 0; index < values.length; index++) {
    const value = isObject(values[index]) ? copyOf(values[index]) : values[index];
    if (keys !== undefined) define(copy, keys[index], value, kind);
    else if (kind === 'array') (copy as unknown[]).push(value);
    else if (kind === 'set') (copy as Set<unknown>).add(value);
    else (copy as Map<unknown, unknown>).set(value, copyOf(values[++index]));
  }
  // The length is set last, since an array that starts out with holes is slower to clone.
  if (kind === 'array' && keys !== undefined) (copy as unknown[]).length = (original as unknown[]).length;
}

function define(copy: object, key: string, value: unknown, kind: ContainerKind): void {
  // An assignment would meet an accessor of the prototype.
  if (kind === 'error' || key === '__proto__')
    Object.defineProperty(copy, key, { value, enumerable: true, writable: true, configurable: true });
  else (copy as Record<string, unknown>)[key] = value;
}
