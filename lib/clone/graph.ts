/** Finds and replaces values anywhere that structured clone reaches. */
import { types } from 'node:util';
import {
  emptyLike,
  fill,
  isCloneableLeaf,
  isLiteral,
  isObject,
  type Members,
  membersOf,
} from './containers.js';

/**
 * The receiver rebuilds a clone by recursion, and the main thread's stack ends after 1,300 levels
 * of objects on Windows. A deeper one needs care, or it is lost and its task never settles.
 */
export const MAX_DEPTH = 1000;

export interface Found {
  /** Each match once, however often it occurs. The search does not enter one. */
  readonly matches: readonly object[];
  /** What getters threw. The search goes on past them, so that the matches beside them are found. */
  readonly errors: readonly unknown[];
  /** Whether a snapshot is sure to clone if the replacements do, and if it is not too deep. */
  readonly isPlain: boolean;
  /** How many levels structured clone would go down. */
  depth(): number;
  /** The value with its matches replaced. A container is copied only if it leads to a match or a getter. */
  replace(replacements: readonly unknown[]): unknown;
  /** Like `replace`, but a plain value is copied throughout, so that no later change can reach it. */
  snapshot(replacements: readonly unknown[]): unknown;
}

interface Node {
  readonly original: object;
  readonly parents: Node[];
  /** Its distance from the root, by the way that it was found. */
  readonly level: number;
  members: Members | undefined;
  /** Whether a clone of the original would run a getter again. */
  mustCopy: boolean;
}

/**
 * A getter is users' code: it may release a buffer, or answer differently the next time. So each
 * runs once, and only when `isMatch` has seen every value that can be reached without it.
 */
export class Graph implements Found {
  readonly matches: object[] = [];
  readonly errors: unknown[] = [];
  isPlain = true;
  private readonly nodes = new Map<unknown, Node>();
  private isTree = true;
  private levels = 0;
  private readonly toEnter: Node[] = [];
  private readonly getters: Array<[node: Node, index: number]> = [];

  /** `open` may give the members of an object in place of those that a clone would see. */
  constructor(
    private readonly root: unknown,
    private readonly isMatch: (value: object) => boolean,
    private readonly open?: (value: object) => Members | undefined,
  ) {
    this.explore(() => this.add(root, undefined));
    // An array's iterator reaches what is pushed on the way.
    for (const [node, index] of this.getters) this.explore(() => this.callGetter(node, index));
  }

  depth(): number {
    if (this.isTree) return this.levels;
    // A clone goes depth first, and so may take a long way to what is also near the root.
    const seen = new Set<Node>();
    const path: Array<Iterator<unknown>> = [[this.root].values()];
    let deepest = 0;
    while (path.length > 0) {
      const { done, value } = path[path.length - 1].next();
      const node = isObject(value) ? this.nodes.get(value) : undefined;
      if (done) path.pop();
      else if (node?.members !== undefined && !seen.has(node)) {
        seen.add(node);
        deepest = Math.max(deepest, path.length);
        path.push(node.members.values.values());
      }
    }
    return deepest;
  }

  replace(replacements: readonly unknown[]): unknown {
    return this.rebuild(replacements, (node) => node.mustCopy);
  }

  snapshot(replacements: readonly unknown[]): unknown {
    // An instance may have a native part that a copy would lose.
    return this.rebuild(replacements, (node) => (this.isPlain ? node.members !== undefined : node.mustCopy));
  }

  /** Runs `start`, and then enters all that it leads to. A list stands in for the stack. */
  private explore(start: () => void): void {
    try {
      start();
    } catch (error) {
      this.errors.push(error);
    }
    for (const node of this.toEnter) {
      try {
        this.enter(node);
      } catch (error) {
        this.errors.push(error);
      }
    }
    this.toEnter.length = 0;
  }

  private add(value: unknown, parent: Node | undefined): void {
    if (!isObject(value)) {
      this.isPlain &&= isCloneableLeaf(value);
      return;
    }
    let node = this.nodes.get(value);
    if (node === undefined) {
      const level = parent === undefined ? 1 : parent.level + 1;
      node = { original: value, parents: [], level, members: undefined, mustCopy: false };
      this.nodes.set(value, node);
      if (!types.isProxy(value) && this.isMatch(value)) this.matches.push(value);
      else this.toEnter.push(node);
    } else this.isTree = false;
    if (parent !== undefined) node.parents.push(parent);
  }

  private enter(node: Node): void {
    const { original } = node;
    const isProxy = types.isProxy(original);
    const opened = this.open?.(original);
    const members = opened ?? (isProxy ? undefined : membersOf(original));
    node.members = members;
    node.mustCopy = opened !== undefined;
    this.isPlain &&= !isProxy && isPlain(original, members);
    if (members === undefined) return;
    this.levels = Math.max(this.levels, node.level);
    for (const [index, key] of members.keys?.entries() ?? []) {
      const property = propertyOf(original, key);
      members.values.push(property?.value);
      if (property !== undefined && 'value' in property) continue;
      this.getters.push([node, index]);
      this.isPlain = false;
      node.mustCopy ||= property?.enumerable === true;
    }
    for (const value of members.values) this.add(value, node);
  }

  private callGetter(node: Node, index: number): void {
    const { keys, values } = node.members as Members;
    values[index] = Reflect.get(node.original, (keys as string[])[index]);
    this.add(values[index], node);
  }

  private rebuild(replacements: readonly unknown[], isCopied: (node: Node) => boolean): unknown {
    const copies = new Map<unknown, unknown>(
      this.matches.map((match, index) => [match, replacements[index]]),
    );
    const copied: Node[] = [];
    const copy = (node: Node): void => {
      if (copies.has(node.original)) return;
      copies.set(node.original, emptyLike(node.original, (node.members as Members).kind));
      copied.push(node);
    };
    for (const node of this.nodes.values()) if (isCopied(node)) copy(node);
    for (const match of this.matches) this.nodes.get(match)?.parents.forEach(copy);
    for (const node of copied) node.parents.forEach(copy);
    const copyOf = (value: unknown): unknown => copies.get(value) ?? value;
    for (const { original, members } of copied)
      fill(copies.get(original) as object, original, members as Members, copyOf);
    return copyOf(this.root);
  }
}

function isPlain(value: object, members: Members | undefined): boolean {
  if (members === undefined) return isCloneableLeaf(value);
  return members.kind === 'object' ? isLiteral(value) : members.kind !== 'error';
}

function propertyOf(value: object, key: string): PropertyDescriptor | undefined {
  // On Node 20 an error's stack looks like data, but the first look at it calls the name's getter.
  return key === 'stack' && types.isNativeError(value)
    ? undefined
    : Object.getOwnPropertyDescriptor(value, key);
}
