/** Enums as MINA writes them: a member is its ordinal, and a set is a bit for each ordinal. */
import { failure, outOfRange } from '../errors.js';

/** An `as const` array or a TypeScript enum. A member's ordinal is its place in the declaration. */
export type EnumType = readonly unknown[] | Readonly<Record<string, string | number>>;

/** A member of an `EnumType`. */
export type MemberOf<E extends EnumType> = E extends readonly unknown[]
  ? E[number]
  : E[Extract<keyof E, string>];

function membersOf(type: unknown): readonly unknown[] {
  if (Array.isArray(type)) return type;
  if (typeof type !== 'object' || type === null)
    throw outOfRange('the enum', 'an array or a TypeScript enum', type);
  // A numeric enum also maps its values back to names; no member's name is a number.
  return Object.entries(type).flatMap(([name, value]) => (String(Number(name)) === name ? [] : [value]));
}

export function ordinalOf(member: unknown, type: unknown, maxOrdinal: number): number {
  const ordinal = membersOf(type).indexOf(member);
  if (ordinal < 0) throw outOfRange('the value', 'a member of the enum', member);
  if (ordinal > maxOrdinal) throw outOfRange('its ordinal', `at most ${maxOrdinal} at this width`, ordinal);
  return ordinal;
}

export function memberAt(ordinal: number, type: unknown): unknown {
  const members = membersOf(type);
  if (ordinal >= 0 && ordinal < members.length) return members[ordinal];
  const problem = `ordinal ${ordinal} is not in an enum of ${members.length} members`;
  throw failure('ERR_BAD_DATA', `${problem}. Check the position, and that both sides have the same enum.`);
}

export function bitsOf(set: unknown, type: unknown, width: number): bigint {
  if (typeof set !== 'object' || set === null || !(Symbol.iterator in set)) {
    throw outOfRange('the set', 'a Set or an array of members', set);
  }
  const members = membersOf(type);
  let bits = 0n;
  for (const member of set as Iterable<unknown>) bits |= 1n << BigInt(ordinalOf(member, members, width - 1));
  return bits;
}

export function setOf(bits: bigint, type: unknown): Set<unknown> {
  const members = membersOf(type);
  const set = new Set<unknown>();
  for (let ordinal = 0; bits !== 0n; ordinal++, bits >>= 1n)
    if (bits & 1n) set.add(memberAt(ordinal, members));
  return set;
}
