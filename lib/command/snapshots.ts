/** Snapshots as people save them, checked so that the rest of the command can trust their types. */
import { isUtf8 } from 'node:buffer';
import { describe, messageOf, quote } from '../errors.js';
import { problemOf } from '../stats/reporting/check-snapshot.js';
import type { Snapshot } from '../stats/reporting/snapshot.js';
import { type HeldReference, PARTICIPLES } from '../stats/sampling/held-reference.js';
import type { Leak } from '../stats/sampling/tracker.js';
import { bytesOf } from './source.js';

export async function readSnapshots(source: string): Promise<Snapshot[]> {
  try {
    return listOf(parse(decode(await bytesOf(source)))).map(checked);
  } catch (error) {
    throw new Error(`${quote(source)} ${messageOf(error)}`);
  }
}

/** JSON starts with an ASCII character, so UTF-16 shows even without its mark. The decoder drops any mark. */
function decode(bytes: Buffer): string {
  const [first, second] = bytes;
  if (first === 0x1f && second === 0x8b) throw new Error('is compressed with gzip. Unpack it first.');
  if (first === 0xff || second === 0) return new TextDecoder('utf-16le').decode(bytes);
  if (first === 0xfe || first === 0) return new TextDecoder('utf-16be').decode(bytes);
  // Windows PowerShell's Set-Content writes the system's code page.
  return new TextDecoder(isUtf8(bytes) ? 'utf-8' : 'windows-1252').decode(bytes);
}

function parse(whole: string): unknown {
  const text = whole.trim();
  if (text === '') throw new Error('is empty.');
  if (!/^[[{]/.test(text)) throw new Error(`is not JSON: it begins with ${describe(text)}.`);
  // Parsing a large file of many small values can take minutes, or all of the heap.
  if (text.length > 2 ** 20 && !text.includes('"liveBuffers"'))
    throw new Error('is not a slabpool snapshot or an array of them.');
  try {
    return JSON.parse(text);
  } catch (error) {
    throw new Error(`is cut short, or is not valid JSON: ${messageOf(error)}.`);
  }
}

/** Windows PowerShell's ConvertTo-Json can wrap an array as `{ value, Count }`. */
function listOf(json: unknown): unknown[] {
  const { value, Count } = json as { value?: unknown; Count?: unknown };
  return [Count === undefined ? json : value].flat();
}

function checked(value: unknown): Snapshot {
  const snapshot = value as Snapshot;
  if (snapshot?.version === undefined || (snapshot.stats === undefined && snapshot.leaks === undefined))
    throw new Error('is JSON, but not a slabpool snapshot or an array of them.');
  const problem = problemOf(snapshot);
  if (problem !== undefined) throw new Error(problem);
  if (typeof snapshot.name !== 'string') throw new Error('has a snapshot with no name.');
  if (
    ![snapshot.stats.liveBytes, snapshot.stats.liveBuffers].every(isAmount) ||
    typeof snapshot.takenAt === 'object'
  )
    throw new Error('has damaged figures. Save it whole, as snapshot() returned it.');
  if (!snapshot.leaks.every(isLeak))
    throw new Error('has damaged leaks. Save it whole, as snapshot() returned it.');
  return snapshot;
}

function isAmount(amount: number): boolean {
  return Number.isFinite(amount) && amount >= 0 && amount <= Number.MAX_SAFE_INTEGER;
}

function isLeak({
  count,
  bytes,
  estimatedBytes = bytes,
  threadId,
  state,
  stack = '',
  references = [],
}: Leak): boolean {
  return (
    [count, bytes, estimatedBytes].every(isAmount) &&
    Number.isFinite(threadId) &&
    typeof state === 'string' &&
    typeof stack === 'string' &&
    Array.isArray(references) &&
    references.every(isReference)
  );
}

function isReference({ kind, threadId, stack }: HeldReference): boolean {
  return Object.hasOwn(PARTICIPLES, kind) && Number.isFinite(threadId) && typeof stack === 'string';
}
