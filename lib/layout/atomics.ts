/**
 * Every ordered access to shared memory. Each call is one step of the protocol: the checker in
 * test/checker pauses or kills a thread on either side of it. Plain reads elsewhere yield only
 * hints or statistics, and plain writes go only to what the writer owns.
 */
import { nextTurn } from '../runtime/time.js';

export function loadWord(words: Int32Array, index: number): number {
  return Atomics.load(words, index);
}

const loadPlainly = (words: Int32Array, index: number): number => words[index];

/** A load that keeps its place among the atomic steps around it. On x64 a plain read does. */
export const loadInOrder = process.arch === 'x64' ? loadPlainly : loadWord;

const ownWord = new Int32Array(new SharedArrayBuffer(4));

/** No read or write crosses this, even a plain one. */
export function barrier(): void {
  Atomics.or(ownWord, 0, 0);
}

/** A load that comes after all earlier reads, even plain ones, as the second look at a version must. */
export function loadAfterReads(words: Int32Array, index: number): number {
  if (loadInOrder === loadWord) barrier();
  return loadInOrder(words, index);
}

/** A load that comes after all earlier writes. Of two threads that each write and then load so, one sees the other's write. */
export function loadAfterWrites(words: Int32Array, index: number): number {
  barrier();
  return loadInOrder(words, index);
}

export function storeWord(words: Int32Array, index: number, value: number): void {
  Atomics.store(words, index, value);
}

function storePlainly(words: Int32Array, index: number, value: number): void {
  words[index] = value;
}

/** A store that no thread sees before the steps that came before it. On x64 a plain write is one. */
export let storeInOrder = process.arch === 'x64' ? storePlainly : storeWord;

/** For the checkers, which can stop a thread only at an atomic step. */
export function makeStoresAtomic(): void {
  storeInOrder = storeWord;
}

/** Compare-and-swap. */
export function swap(words: Int32Array, index: number, expected: number, value: number): boolean {
  return Atomics.compareExchange(words, index, expected, value) === expected;
}

const operands = new BigInt64Array(2);
const halves = new Int32Array(operands.buffer);

/** Compare-and-swap of two neighbouring words at once. `pairs` is the same memory as they are. */
export function swapPair(
  pairs: BigInt64Array,
  index: number,
  expected0: number,
  expected1: number,
  value0: number,
  value1: number,
): boolean {
  halves[0] = expected0;
  halves[1] = expected1;
  halves[2] = value0;
  halves[3] = value1;
  const expected = operands[0];
  return Atomics.compareExchange(pairs, index >> 1, expected, operands[1]) === expected;
}

/** Returns the sum. */
export function add(words: Int32Array, index: number, amount: number): number {
  return (Atomics.add(words, index, amount) + amount) | 0;
}

/** Returns the next number of a count that never wraps. */
export function countUp(counter: BigInt64Array): number {
  return Number(Atomics.add(counter, 0, 1n)) + 1;
}

/** Returns the new value. */
export function setBits(words: Int32Array, index: number, bits: number): number {
  return Atomics.or(words, index, bits) | bits;
}

/** Clears a word, and returns what it was. */
export function takeBits(words: Int32Array, index: number): number {
  return Atomics.and(words, index, 0);
}

export function raiseTo(words: Int32Array, index: number, value: number): void {
  let seen = loadWord(words, index);
  while (seen < value && !swap(words, index, seen, value)) seen = loadWord(words, index);
}

export function notify(words: Int32Array, index: number): void {
  Atomics.notify(words, index);
}

/** Blocks until the word is notified or is no longer `seen`. Returns false on a time-out. */
export function waitForChange(words: Int32Array, index: number, seen: number, timeoutMs: number): boolean {
  return Atomics.wait(words, index, seen, timeoutMs) !== 'timed-out';
}

/** Calls back, in a later turn, once the word is notified or is no longer `seen`. */
export function afterChange(words: Int32Array, index: number, seen: number, callback: () => void): void {
  const wait = Atomics.waitAsync(words, index, seen);
  if (wait.async) void wait.value.then(callback);
  else void nextTurn().then(callback);
}

/** Like `waitForChange`, but does not block. Nor does it keep the process alive. */
export async function whenChanged(
  words: Int32Array,
  index: number,
  seen: number,
  timeoutMs: number,
): Promise<void> {
  await Atomics.waitAsync(words, index, seen, timeoutMs).value;
}
