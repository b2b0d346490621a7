/** Searches a payload or a result. Most are one value or a flat literal, and those need no graph. */
import { types } from 'node:util';
import { emptyLike, fill, isCloneableLeaf, isLiteral, isObject, type Members } from './containers.js';
import { type Found, Graph } from './graph.js';

/** A flat value is small, since its matches are told apart by a linear search. */
const MAX_FLAT_MEMBERS = 64;
const NO_ERRORS: readonly unknown[] = [];

/** `isMatch` may be asked twice about one object. */
export function find(root: unknown, isMatch: (value: object) => boolean): Found {
  try {
    const flat = new Flat(root, isMatch);
    if (flat.isPlain) return flat;
  } catch {
    // The graph meets the same exception, and still finds the matches beside it.
  }
  return new Graph(root, isMatch);
}

/** The search of a flat value. It calls no getter, so that the search can start again if the value is not flat after all. */
class Flat implements Found {
  readonly matches: object[] = [];
  readonly errors = NO_ERRORS;
  readonly isPlain: boolean;
  private members: Members | undefined = undefined;

  constructor(
    private readonly root: unknown,
    private readonly isMatch: (value: object) => boolean,
  ) {
    if (!isObject(root)) this.isPlain = isCloneableLeaf(root);
    else this.isPlain = !types.isProxy(root) && (this.tryMatch(root) || this.read(root));
  }

  depth(): number {
    return this.members === undefined ? 0 : 1;
  }

  replace(replacements: readonly unknown[]): unknown {
    return this.matches.length === 0 ? this.root : this.snapshot(replacements);
  }

  snapshot(replacements: readonly unknown[]): unknown {
    const { root, members, matches } = this;
    if (members === undefined) return matches.length === 0 ? root : replacements[0];
    const copy = emptyLike(root as object, members.kind);
    fill(copy, root as object, members, (value) => {
      const index = matches.indexOf(value as object);
      return index < 0 ? value : replacements[index];
    });
    return copy;
  }

  private read(root: object): boolean {
    if (!isLiteral(root)) return isCloneableLeaf(root);
    const isArray = Array.isArray(root);
    if (isArray && root.length > MAX_FLAT_MEMBERS) return false;
    const keys = Object.keys(root);
    if (keys.length > MAX_FLAT_MEMBERS) return false;
    const values: unknown[] = [];
    for (const key of keys) {
      const property = Object.getOwnPropertyDescriptor(root, key) as PropertyDescriptor;
      if (property.get !== undefined || !this.isLeaf(property.value)) return false;
      values.push(property.value);
    }
    this.members = { kind: isArray ? 'array' : 'object', keys, values };
    return true;
  }

  private isLeaf(value: unknown): boolean {
    if (!isObject(value)) return isCloneableLeaf(value);
    return !types.isProxy(value) && (this.tryMatch(value) || isCloneableLeaf(value));
  }

  private tryMatch(value: object): boolean {
    if (this.matches.includes(value)) return true;
    if (!this.isMatch(value)) return false;
    this.matches.push(value);
    return true;
  }
}
