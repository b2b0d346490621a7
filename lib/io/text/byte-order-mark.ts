import { failure } from '../../errors.js';

export interface Mark {
  encoding: string | undefined;
  bytes: readonly number[];
}

export const NO_MARK: Mark = { encoding: undefined, bytes: [] };

/** The longest marks come first, since that of UTF-32LE begins with that of UTF-16LE. */
const MARKS: readonly Mark[] = [
  { encoding: 'utf-32le', bytes: [0xff, 0xfe, 0, 0] },
  { encoding: 'utf-32be', bytes: [0, 0, 0xfe, 0xff] },
  { encoding: 'utf-8', bytes: [0xef, 0xbb, 0xbf] },
  { encoding: 'utf-16le', bytes: [0xff, 0xfe] },
  { encoding: 'utf-16be', bytes: [0xfe, 0xff] },
];

/** The byte-order mark that input begins with, or `undefined` until enough has arrived to tell. */
export function markOf(head: Uint8Array, isLast: boolean): Mark | undefined {
  for (const mark of MARKS) {
    if (!mark.bytes.every((byte, index) => (index < head.length ? head[index] === byte : !isLast))) continue;
    if (head.length < mark.bytes.length) return undefined;
    if (!mark.encoding?.startsWith('utf-32')) return mark;
    throw failure(
      'ERR_BAD_DATA',
      `the input begins with the byte-order mark of ${mark.encoding}, which Node cannot decode. ` +
        'Save it as UTF-8 or UTF-16, or pass keepBom: true for the bytes as they are.',
    );
  }
  return NO_MARK;
}

/** The UTF-16 that unmarked text seems to be, going by the zeros in its first two units or beside its first LF. */
export function apparentUtf16(input: Uint8Array, firstLineBytes: number): string | undefined {
  const zeros = Array.from(input.subarray(0, 4), (byte) => (byte === 0 ? '0' : 'x')).join('');
  if (zeros === 'x0x0') return 'utf-16le';
  if (zeros === '0x0x') return 'utf-16be';
  if (input[firstLineBytes - 1] !== 0x0a) return undefined;
  if (firstLineBytes % 2 === 1) return input[firstLineBytes] === 0 ? 'utf-16le' : undefined;
  return input[firstLineBytes - 2] === 0 ? 'utf-16be' : undefined;
}
