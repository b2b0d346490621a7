import { isSharedArrayBuffer } from 'node:util/types';

/** The native check is slower, but also knows those of other realms. */
export function isShared(memory: unknown): memory is SharedArrayBuffer {
  return (
    memory instanceof SharedArrayBuffer || (!(memory instanceof ArrayBuffer) && isSharedArrayBuffer(memory))
  );
}

/**
 * One thread's views of a stretch of memory. Views cost more to make than a buffer does, so all
 * chunks of a pool share a few. A region is under 2 GiB: past that, offsets stop being small
 * integers and some of Node's Buffer methods go wrong.
 */
export class Region {
  readonly bytes: Buffer;
  readonly view: DataView;
  readonly isShared: boolean;
  isExposed = false;
  /** Private memory that stands in for this region in the garbage collector's accounts. */
  pressure: Buffer | undefined = undefined;

  constructor(
    readonly memory: ArrayBufferLike,
    readonly start: number,
    length: number,
  ) {
    this.bytes = Buffer.from(memory, start, length);
    this.view = new DataView(memory, start, length);
    this.isShared = isShared(memory);
  }

  slice(at: number, length: number): Buffer {
    return Buffer.from(this.memory, this.start + at, length);
  }

  /** Like `slice`, at a third of the cost, for callers that need none of Buffer's methods. */
  range(at: number, length: number): Uint8Array {
    return new Uint8Array(this.memory, this.start + at, length);
  }
}
