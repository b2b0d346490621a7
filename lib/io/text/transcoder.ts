import { isUtf8 } from 'node:buffer';
import { TextDecoder } from 'node:util';
import { decodeWindows1252, standardName } from '../../buffer/code-pages.js';
import { firstRefused } from '../../buffer/malformed.js';
import { checkString } from '../../checks.js';
import { failure, outOfRange } from '../../errors.js';
import { frameTooLong } from '../framing/decoders.js';

/** The standard name for any of an encoding's labels. */
export function checkEncoding(label: unknown): string {
  // Node spells UTF-16 without the dash everywhere else.
  const name = standardName(checkString('encoding', label).replace(/^utf16(?=[lb]e$)/i, 'utf-16'));
  if (name !== undefined) return name;
  throw outOfRange('encoding', "a name that TextDecoder takes, such as 'windows-1252'", label);
}

/** Converts lines to UTF-8, and replaces nothing. */
export class Transcoder {
  private readonly decoder: TextDecoder;

  constructor(
    private readonly encoding: string,
    private readonly maxFrameBytes: number,
    /** What to do about bytes that are not in this encoding. */
    private readonly advice: string,
  ) {
    this.decoder = new TextDecoder(encoding, { fatal: true, ignoreBOM: true });
  }

  /** `offset` is where the line begins in the input. */
  toUtf8(line: Buffer, offset: number): Buffer {
    if (this.encoding === 'utf-8' && isUtf8(line)) return line;
    const bytes = Buffer.from(this.decode(line, offset));
    if (bytes.length > this.maxFrameBytes) throw frameTooLong(String(bytes.length), this.maxFrameBytes);
    return bytes;
  }

  private decode(line: Buffer, offset: number): string {
    const { encoding } = this;
    if (encoding === 'windows-1252') return decodeWindows1252(line);
    try {
      return this.decoder.decode(line);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'ERR_ENCODING_INVALID_ENCODED_DATA') throw error;
      const at = firstRefused(encoding, line);
      const byte = line.toString('hex', at, at + 1).toUpperCase();
      const problem = `the input is not valid ${encoding}: byte 0x${byte} at offset ${offset + at}`;
      throw failure('ERR_BAD_DATA', `${problem}. ${this.advice}`);
    }
  }
}
