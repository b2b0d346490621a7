import { isUint8Array } from 'node:util/types';
import { checkInteger } from '../checks.js';
import { outOfRange } from '../errors.js';
import { withFixedLength } from '../memory/views.js';

/** A byte, UTF-8 text, or bytes. */
export type Delimiter = number | string | Uint8Array;

export function isDelimiter(value: unknown): value is Delimiter {
  return typeof value === 'number' || typeof value === 'string' || isUint8Array(value);
}

export function delimiterBytes(what: string, delimiter: unknown): Buffer {
  if (typeof delimiter === 'number') return Buffer.of(checkInteger(what, delimiter, -128, 255));
  const given =
    typeof delimiter === 'string' && delimiter.isWellFormed() ? Buffer.from(delimiter) : delimiter;
  const bytes = isUint8Array(given) ? withFixedLength(given) : undefined;
  if (bytes !== undefined && bytes.length > 0) return Buffer.from(bytes);
  throw outOfRange(what, 'a byte, or text or bytes that are not empty', delimiter);
}
