/** Where text goes wrong, and the error that says so. Nothing here runs for good text. */
import { failure } from '../errors.js';

const REPLACEMENT = [0xef, 0xbf, 0xbd];
const STEP_BYTES = 4096;

export function unencodable(name: string, text: string, index: number): Error {
  const point = (text.codePointAt(index) as number).toString(16).toUpperCase().padStart(4, '0');
  return failure(
    'ERR_BAD_DATA',
    `${name} cannot hold U+${point}, at index ${index} of the text. Remove it first.`,
  );
}

export function malformed(name: string, bytes: Uint8Array, offset: number, options?: ErrorOptions): Error {
  const byte = bytes[offset].toString(16).toUpperCase().padStart(2, '0');
  return failure(
    'ERR_BAD_DATA',
    `these ${bytes.length} bytes are not valid ${name}: byte 0x${byte} at offset ${offset}. ` +
      `If they are in another encoding, name it in the encoding option, such as { encoding: '${likelyEncoding(name, bytes)}' }.`,
    options,
  );
}

function likelyEncoding(tried: string, bytes: Uint8Array): string {
  const mark = (bytes[0] << 8) | bytes[1];
  const likely = mark === 0xfffe ? 'utf16le' : mark === 0xfeff ? 'utf16be' : 'utf8';
  return likely === tried ? 'windows-1252' : likely;
}

/** `text` is Node's reading of the bytes, which has U+FFFD for each fault, and for each real U+FFFD. */
export function firstBadUtf8(bytes: Uint8Array, text: string): number {
  let offset = 0;
  for (let from = 0; ; offset += REPLACEMENT.length) {
    const index = text.indexOf('\ufffd', from);
    offset += Buffer.byteLength(text.slice(from, index));
    if (REPLACEMENT.some((byte, at) => bytes[offset + at] !== byte)) return offset;
    from = index + 1;
  }
}

/** Where the first character that `TextDecoder` refuses begins. Long steps find the place, and single bytes the byte. */
export function firstRefused(label: string, bytes: Uint8Array): number {
  const near = decodedUpTo(label, bytes, 0, STEP_BYTES);
  return Math.min(decodedUpTo(label, bytes, Math.max(near - STEP_BYTES, 0), 1), bytes.length - 1);
}

/** The end of the last step after `from` that gave any text. */
function decodedUpTo(label: string, bytes: Uint8Array, from: number, step: number): number {
  const decoder = new TextDecoder(label, { fatal: true });
  let end = from;
  try {
    decoder.decode(bytes.subarray(0, from), { stream: true });
    for (let at = from; at < bytes.length; at += step) {
      if (decoder.decode(bytes.subarray(at, at + step), { stream: true }) !== '')
        end = Math.min(at + step, bytes.length);
    }
  } catch {
    // The fault is in the step after `end`.
  }
  return end;
}
