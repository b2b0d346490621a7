import { outOfRange } from './errors.js';

/** The largest buffer: every index into one is a 32-bit integer. */
export const MAX_SIZE = 2 ** 31 - 1;

export function checkSize(what: string, value: unknown): number {
  if (typeof value === 'number' && (value & 0x7fffffff) === value) return value | 0;
  throw outOfRange(what, `an integer from 0 to ${MAX_SIZE}`, value);
}

export function checkInteger(
  what: string,
  value: unknown,
  min: number,
  max = Number.MAX_SAFE_INTEGER,
): number {
  // Adding zero turns −0 into 0.
  if (typeof value === 'number' && Number.isInteger(value) && value >= min && value <= max) return value + 0;
  throw outOfRange(
    what,
    max < min ? 'inside the bytes, and there are too few' : `an integer from ${min} to ${max}`,
    value,
  );
}

export function checkDuration(what: string, value: unknown): number {
  if (typeof value === 'number' && value >= 0) return value;
  throw outOfRange(what, 'a number of milliseconds from 0, or Infinity', value);
}

export function checkChoice<const T>(what: string, value: unknown, choices: readonly T[]): T {
  if (choices.includes(value as T)) return value as T;
  throw outOfRange(what, `one of ${choices.join(', ')}`, value);
}

export function checkBoolean(what: string, value: unknown): boolean {
  if (typeof value === 'boolean') return value;
  throw outOfRange(what, 'true or false', value);
}

export function checkString(what: string, value: unknown): string {
  if (typeof value === 'string') return value;
  throw outOfRange(what, 'a string', value);
}

export function checkFunction<T>(what: string, value: T): T {
  if (typeof value === 'function') return value;
  throw outOfRange(what, 'a function', value);
}

export function checkCallback<T>(what: string, value: T): T {
  return value === undefined ? value : checkFunction(what, value);
}

export function checkSignal(signal: AbortSignal | undefined): AbortSignal | undefined {
  if (signal === undefined) return signal;
  if (typeof signal?.aborted === 'boolean' && typeof signal.addEventListener === 'function') return signal;
  throw outOfRange('signal', 'an AbortSignal', signal);
}

export function checkOptions<T extends object>(options: T | undefined): Partial<T> {
  if (options === undefined) return NO_OPTIONS;
  if (typeof options === 'object' && options !== null) return options;
  throw outOfRange('options', 'an object', options);
}

const NO_OPTIONS = Object.freeze({});
