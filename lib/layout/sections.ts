/** Lays typed arrays out one after another in a SharedArrayBuffer. */

type ArrayKind =
  Int32ArrayConstructor | Float64ArrayConstructor | Uint8ArrayConstructor | BigInt64ArrayConstructor;
export type Plan = Record<string, readonly [kind: ArrayKind, length: number]>;
export type Sections<P extends Plan> = { readonly [Name in keyof P]: P[Name][0]['prototype'] };

/** Two cache lines, as processors fetch them in pairs. */
const ALIGNMENT = 128;

function spanOf([kind, length]: Plan[string]): number {
  return Math.ceil((kind.BYTES_PER_ELEMENT * length) / ALIGNMENT) * ALIGNMENT;
}

export function bytesOf(plan: Plan): number {
  return Object.values(plan).reduce((sum, section) => sum + spanOf(section), 0);
}

export function layOut<P extends Plan>(plan: P, memory: SharedArrayBuffer, start: number): Sections<P> {
  const sections = Object.entries(plan).map(([name, section]) => {
    const array = Reflect.construct(section[0], [memory, start, section[1]]);
    start += spanOf(section);
    return [name, array];
  });
  // Assigning so many computed keys would make V8 keep them in a hash table, which slows every read of a section.
  return Object.fromEntries(sections);
}
