/** The job, which is the same on one thread and on many. */
export type Tally = [lines: number, words: number, checksum: number];

const [LF, CR, SPACE] = [0x0a, 0x0d, 0x20];

/**
 * Words end at ASCII white space, so the encoding does not matter. The checksum is the sum of a hash
 * of each line's bytes, so batches can be added up in any order.
 */
export function tally(text: Uint8Array): Tally {
  let [lines, words, checksum, hash] = [0, 0, 0, 1];
  let previous = LF;
  for (let at = 0; at < text.length; at++) {
    const byte = text[at];
    const endsLine = byte === LF || byte === CR;
    if (byte > SPACE && previous <= SPACE) words++;
    if (!endsLine) hash = (Math.imul(hash, 31) + byte) | 0;
    if (endsLine ? !(previous === CR && byte === LF) : at === text.length - 1) {
      lines++;
      checksum = (checksum + hash) | 0;
      hash = 1;
    }
    previous = byte;
  }
  return [lines, words, checksum];
}

export function add(left: Tally, right: Tally): Tally {
  return [left[0] + right[0], left[1] + right[1], (left[2] + right[2]) | 0];
}
