/** The further encodings that `TextDecoder` knows. They can be read, but not written. */
import { firstRefused, malformed } from './malformed.js';

/** What windows-1252 has at 0x80 to 0x9F, where Latin-1 has control characters. */
const WINDOWS_1252 = '€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ';

/** The standard name of what `TextDecoder` takes `label` for, if it takes it. */
export function standardName(label: string): string | undefined {
  try {
    return new TextDecoder(label).encoding;
  } catch {
    return undefined;
  }
}

export function decoderOf(name: string): (bytes: Buffer) => string {
  if (name === 'windows-1252') return decodeWindows1252;
  let decoder = new TextDecoder(name, { fatal: true });
  return (bytes) => {
    try {
      return decoder.decode(bytes);
    } catch {
      // It may have kept part of a character.
      decoder = new TextDecoder(name, { fatal: true });
      throw malformed(name, bytes, firstRefused(name, bytes));
    }
  };
}

/** Some versions of Node read it as Latin-1, and so lose the euro sign and curly quotes. */
export function decodeWindows1252(bytes: Buffer): string {
  return bytes.toString('latin1').replace(/[\x80-\x9f]/g, (unit) => WINDOWS_1252[unit.charCodeAt(0) - 0x80]);
}
