/**
 * What test runners see. They compare and print an object by its own enumerable fields, and a buffer's
 * lead to the whole pool. Hiding fields in the constructor would cost more than the allocation does, so
 * an object hides them when it is first asked for its `Symbol.toStringTag`, as every runner asks before
 * it lists keys. From then on it shows a summary of its contents instead.
 */

import { createHash } from 'node:crypto';
import { hasCode } from '../errors.js';
import { Lease } from '../ownership/lease.js';
import { uncloneable } from '../runtime/uncloneable.js';

const SHOWN_BYTES = 64;
const CONTENTS = '_contents';

const serials = new WeakMap<object, number>();
let lastSerial = 0;

/** One for all instances, so that equal ones stay equal. */
const UNCLONEABLE = uncloneable();

/** Instances of `Class` become equal, to a deep comparison, when `contentsOf` gives the same text. */
export function compareBy<Instance extends object>(
  Class: { prototype: Instance },
  name: string,
  contentsOf: (instance: Instance) => string,
): void {
  const { prototype } = Class;
  const { toJSON } = prototype as { toJSON?: () => string };
  const contents = {
    configurable: true,
    get(this: Instance): string {
      return isInstance(this) ? `${name}[${contentsOrFault(this, contentsOf)}]` : name;
    },
  };
  // For a failure's diff, jest prints a copy. It takes the values of these getters, or before version 30 of all.
  Object.defineProperty(lowestLayer(prototype), Symbol.for('@jest/serializableProperties'), {
    configurable: true,
    value: [CONTENTS],
  });
  Object.defineProperties(prototype, {
    [CONTENTS]: contents,
    [Symbol.toStringTag]: {
      configurable: true,
      get(this: Instance): string {
        showOnly(this, contents);
        return name;
      },
    },
    toJSON: {
      configurable: true,
      writable: true,
      value(this: Instance): string {
        const copied = Object.getOwnPropertyDescriptor(this, CONTENTS)?.value;
        return copied ?? toJSON?.call(this) ?? contents.get.call(this);
      },
    },
  });
}

/** `toMatchObject` alone lists keys without asking for the tag. It does look for this method first. */
export function compareInSubsets({ prototype }: { prototype: object }): void {
  Object.defineProperty(prototype, 'asymmetricMatch', {
    configurable: true,
    get(this: object): undefined {
      Reflect.get(this, Symbol.toStringTag);
      return undefined;
    },
  });
}

/** The bytes in hex, with a digest in place of all but the first few. How they are split makes no difference. */
export function summaryOf(parts: readonly Uint8Array[]): string {
  const length = parts.reduce((sum, part) => sum + part.length, 0);
  const start = Buffer.concat(parts, Math.min(length, SHOWN_BYTES));
  const shown = `${length} bytes:${start.toString('hex').toUpperCase().replace(/../g, ' $&')}`;
  if (length <= SHOWN_BYTES) return shown;
  const hash = createHash('sha256');
  for (const part of parts) hash.update(part);
  return `${shown} … SHA-256 ${hash.digest('hex')}`;
}

function showOnly(instance: object, contents: PropertyDescriptor): void {
  if (Object.hasOwn(instance, CONTENTS) || !isInstance(instance) || !Object.isExtensible(instance)) return;
  // A subclass's own fields are the user's, and stay part of the comparison.
  const internal = Object.keys(instance).filter((key) => instance instanceof Lease || key.startsWith('_'));
  for (const key of internal) Object.defineProperty(instance, key, { enumerable: false });
  Object.defineProperties(instance, {
    [CONTENTS]: { ...contents, enumerable: true },
    _uncloneable: { value: UNCLONEABLE, enumerable: true, configurable: true },
  });
}

/** Tools also read the getters of a prototype. */
function isInstance(value: object): boolean {
  return !Object.hasOwn(value, 'constructor');
}

/** With no bytes left to compare, an object equals only itself. */
function contentsOrFault<Instance extends object>(
  instance: Instance,
  contentsOf: (instance: Instance) => string,
): string {
  try {
    return contentsOf(instance);
  } catch (error) {
    if (hasCode(error, 'ERR_RELEASED')) return `released ${identityOf(instance)}`;
    if (hasCode(error, 'ERR_DETACHED')) return `detached ${identityOf(instance)}`;
    throw error;
  }
}

function identityOf(instance: object): string {
  if (!serials.has(instance)) serials.set(instance, ++lastSerial);
  return `#${serials.get(instance)}`;
}

function lowestLayer(prototype: object): object {
  const below = Object.getPrototypeOf(prototype);
  return below === Object.prototype ? prototype : lowestLayer(below);
}

// A tool that gets past a buffer stops at its lease.
compareBy(Lease, 'Lease', identityOf);
compareInSubsets(Lease);
