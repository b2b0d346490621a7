import type { Piece } from '../pieces/piece.js';
import { PieceList } from '../pieces/piece-list.js';
import type { StreamReader } from '../sources/stream-reader.js';

/** A record of what was read from a stream and is in no frame handed over, so that it can be put back. */
export class ReadAhead {
  /** Where in the input the last frame that was handed over ends. */
  delivered = 0;
  /** What the stream gave last, until it is known to be bytes or text. */
  unloaded: unknown = '';
  private received = 0;
  private readonly pieces = new PieceList();
  private halfPair = '';

  constructor(private readonly reader: StreamReader) {}

  add(piece: Piece): void {
    this.pieces.keepLast(this.received - this.delivered);
    this.pieces.add(piece.bytes, piece.right);
    this.received += piece.length;
    this.halfPair = piece.halfPair;
    this.unloaded = '';
  }

  putBack(): void {
    try {
      this.pieces.keepLast(this.received - this.delivered);
      const unread = Buffer.allocUnsafeSlow(this.pieces.length);
      this.pieces.copyTo(unread);
      this.reader.putBack(unread.length > 0 ? unread : '', this.halfPair, this.unloaded);
    } catch {
      // The next reader must not take a stream with a gap in it for a whole one.
      this.reader.stop(true);
    }
  }
}
