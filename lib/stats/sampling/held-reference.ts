import { REFERENCE_KINDS } from '../../ownership/reference-table.js';

/** References that are still held, and were taken in one way, at one site, on one thread. */
export interface HeldReference {
  /** `derived` is a slice, a duplicate or a `lend`; `component` is a composite's or a stream's. */
  kind: 'acquired' | 'derived' | 'component' | 'received';
  /** How many objects hold one. */
  count: number;
  threadId: number;
  stack: string;
}

/** Adds up the counts of like references, and leaves out those that come to nothing. Most first. */
export function mergeReferences(references: HeldReference[]): HeldReference[] {
  const merged = new Map<string, HeldReference>();
  for (const reference of references) {
    const key = `${reference.kind} ${reference.threadId} ${reference.stack}`;
    merged.set(key, { ...reference, count: reference.count + (merged.get(key)?.count ?? 0) });
  }
  const rank = ({ kind }: HeldReference): number => REFERENCE_KINDS.indexOf(kind);
  return [...merged.values()]
    .filter(({ count }) => count > 0)
    .sort((a, b) => b.count - a.count || rank(a) - rank(b));
}

export const PARTICIPLES: Record<HeldReference['kind'], string> = {
  acquired: 'acquired',
  derived: 'sliced, duplicated or lent',
  component: 'added to a composite or a stream',
  received: 'received',
};
const SHOWN = 5;

/** What to look at for a tracked buffer: the references that keep it, and then its allocation. */
export function describeSites(stack: string, references: HeldReference[] = []): string {
  const held = references.slice(0, SHOWN).map(({ kind, count, threadId, stack }) => {
    const amount = count === 1 ? '1 reference' : `${count} references`;
    return `Still held: ${amount} ${PARTICIPLES[kind]} on thread ${threadId}\n${stack}`;
  });
  const more = references.length > SHOWN ? [`leaks() lists ${references.length - SHOWN} more sites.`] : [];
  return [...held, ...more, `Allocated\n${stack}`].join('\n');
}
