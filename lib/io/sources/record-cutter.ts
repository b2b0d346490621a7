import { failure, quote } from '../../errors.js';
import { copyOf } from '../../memory/bulk.js';

const [CR, LF] = Buffer.from('\r\n');
const NOTHING: Buffer = Buffer.alloc(0);

/** For `readBlocks` with `cutAfter`: ends each block with a whole record, and keeps the rest for the next. */
export class RecordCutter {
  /** What has been read of the next block. */
  private carried = NOTHING;

  constructor(private readonly delimiter: Buffer) {}

  takeCarried(): Buffer {
    const { carried } = this;
    this.carried = NOTHING;
    return carried;
  }

  /** How many bytes of a full block are whole records. It carries the others. */
  cut(bytes: Buffer): number {
    const { delimiter } = this;
    let last = bytes.lastIndexOf(delimiter);
    // In a run such as "\n\n\n", only a search from the start tells where "\n\n" is.
    if (last > 0 && delimiter.length > 1 && bytes.lastIndexOf(delimiter, last - 1) > last - delimiter.length)
      for (let at = bytes.indexOf(delimiter); at >= 0; at = bytes.indexOf(delimiter, at + delimiter.length))
        last = at;
    if (last < 0) return 0;
    const length = last + delimiter.length;
    this.carried = copyOf(bytes.subarray(length));
    return length;
  }

  /** `offset` is how far into the input the block starts. */
  tooLong(bytes: Buffer, offset: number): Error {
    return failure(
      'ERR_FRAME_TOO_LONG',
      `the ${bytes.length} bytes from byte ${offset} have no ${quote(this.delimiter.toString())} to cut after. ` +
        (this.otherLineEnd(bytes) ??
          'Check cutAfter, or raise blockBytes to the length of the longest record.'),
    );
  }

  private otherLineEnd(bytes: Buffer): string | undefined {
    if (!/^\r?\n$|^\r$/.test(this.delimiter.toString())) return undefined;
    // The last byte may be the start of the delimiter.
    const line = bytes.subarray(0, -1);
    if (line.includes(LF)) return 'They have LF line ends, so pass cutAfter: "\\n".';
    return line.includes(CR) ? 'They have CR line ends, so pass cutAfter: "\\r".' : undefined;
  }
}
