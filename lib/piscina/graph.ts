/** Finds and replaces values anywhere that structured clone reaches. */
import { types } from 'node:util';

type Entry = [key: unknown, value: unknown];

interface Node {
  readonly entries: Entry[];
  readonly parents: object[];
}

export interface Found<Match> {
  /** Each match once, however often it occurs. */
  readonly matches: Match[];
  /** The first value that structured clone is sure to refuse. */
  readonly uncloneable: unknown;
  /** The value with its matches replaced. Only containers that lead to one are copied. */
  replace(replacements: readonly unknown[]): unknown;
}

/**
 * The walk does not enter a match, nor anything that `isOpaque` accepts. `matches` is filled on
 * the way, so that a caller can clean up if a getter throws.
 */
export function find<Match extends object>(
  root: unknown,
  isMatch: (value: object) => value is Match,
  isOpaque: (value: object) => boolean = () => false,
  matches: Match[] = [],
): Found<Match> {
  const nodes = new Map<object, Node>();
  const errors: unknown[] = [];
  let uncloneable: unknown;
  const visit = (value: unknown, parent: object | undefined): void => {
    if (isUncloneable(value)) uncloneable ??= value;
    if (typeof value !== 'object' || value === null || value === uncloneable) return;
    let node = nodes.get(value);
    if (node === undefined) {
      const isFound = isMatch(value);
      if (isFound) matches.push(value);
      node = { entries: isFound || isOpaque(value) ? [] : entriesOf(value, errors), parents: [] };
      nodes.set(value, node);
    }
    if (parent !== undefined) node.parents.push(parent);
  };
  visit(root, undefined);
  // A map's iterator reaches entries that are added on the way, so depth costs no stack.
  for (const [container, { entries }] of nodes) {
    for (const [key, value] of entries) {
      visit(key, container);
      visit(value, container);
    }
  }
  if (errors.length > 0) throw errors[0];
  return { matches, uncloneable, replace: (replacements) => rebuild(root, nodes, matches, replacements) };
}

function rebuild(
  root: unknown,
  nodes: Map<object, Node>,
  matches: object[],
  replacements: readonly unknown[],
): unknown {
  const copies = new Map<unknown, unknown>(matches.map((match, index) => [match, replacements[index]]));
  const nodeOf = (value: unknown): Node => nodes.get(value as object) as Node;
  for (const value of copies.keys()) {
    for (const parent of nodeOf(value).parents)
      if (!copies.has(parent)) copies.set(parent, emptyLike(parent));
  }
  const copyOf = (value: unknown): unknown => copies.get(value) ?? value;
  for (const [original, copy] of copies) {
    for (const [key, value] of nodeOf(original).entries) insert(copy as object, copyOf(key), copyOf(value));
  }
  return copyOf(root);
}

/** Only entries that hold an object matter to the walk, but a copy needs them all. */
function entriesOf(value: object, errors: unknown[]): Entry[] {
  if (types.isProxy(value)) return [];
  if (Object.getPrototypeOf(value) === Object.prototype) return propertiesOf(value, errors);
  if (Array.isArray(value)) return mayHoldObjects(value) ? propertiesOf(value, errors) : [];
  if (ArrayBuffer.isView(value) || types.isAnyArrayBuffer(value) || types.isBoxedPrimitive(value)) return [];
  if (types.isMap(value)) return [...(value as Map<unknown, unknown>)];
  if (types.isSet(value)) return [...(value as Set<unknown>)].map((member) => [undefined, member]);
  if (types.isNativeError(value)) return Object.hasOwn(value, 'cause') ? [['cause', value.cause]] : [];
  if (types.isDate(value) || types.isRegExp(value) || value instanceof EventTarget) return [];
  return propertiesOf(value, errors);
}

/** Goes on past a getter that throws, so that the matches beside it are still found. */
function propertiesOf(value: object, errors: unknown[]): Entry[] {
  const entries: Entry[] = [];
  for (const key of Object.keys(value)) {
    try {
      entries.push([key, (value as Record<string, unknown>)[key]]);
    } catch (error) {
      errors.push(error);
    }
  }
  return entries;
}

function isUncloneable(value: unknown): boolean {
  if (typeof value !== 'object') return typeof value === 'function' || typeof value === 'symbol';
  return (
    types.isProxy(value) || value instanceof Promise || value instanceof WeakMap || value instanceof WeakSet
  );
}

/** Listing the keys of a long array of numbers would cost more than cloning it. */
function mayHoldObjects(array: unknown[]): boolean {
  return Object.values(array).some((value) => Object(value) === value || typeof value === 'symbol');
}

function emptyLike(value: object): object {
  if (Array.isArray(value)) return new Array(value.length);
  if (types.isMap(value)) return new Map();
  if (types.isSet(value)) return new Set();
  if (!types.isNativeError(value)) return {};
  const error = Object.setPrototypeOf(new Error(value.message), Object.getPrototypeOf(value));
  return Object.assign(error, { stack: value.stack });
}

function insert(container: object, key: unknown, value: unknown): void {
  if (container instanceof Map) container.set(key, value);
  else if (container instanceof Set) container.add(value);
  // An assignment would take this key for the prototype.
  else if (key === '__proto__')
    Object.defineProperty(container, key, { value, enumerable: true, writable: true, configurable: true });
  else (container as Record<string, unknown>)[key as string] = value;
}
