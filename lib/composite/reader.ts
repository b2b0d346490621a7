import type { IoBuffer } from '../buffer/io-buffer.js';
import { checkBoolean, checkOptions } from '../checks.js';
import { warnOfMisspeltOptions } from '../option-names.js';
import { type CompositeBuffer, checkComposite } from './composite-buffer.js';
import { CompositePlace } from './cursor.js';
import { addReads, type Reads } from './reads.js';

/** Options of `CompositeReader`. */
export interface CompositeReaderOptions {
  /** Remove and release each component once it has been read. Off by default. */
  autoFree?: boolean;
}

export interface CompositeReader extends Reads {}

/** Reads a composite from its first byte onward. The composite stays its owner's to free. */
export class CompositeReader extends CompositePlace<CompositeBuffer> {
  private readonly _autoFree: boolean;

  constructor(composite: CompositeBuffer, options?: CompositeReaderOptions) {
    super(composite, checkComposite(composite).first);
    const { autoFree = false } = checkOptions(options);
    warnOfMisspeltOptions('CompositeReader', options, ['autoFree']);
    this._autoFree = checkBoolean('autoFree', autoFree);
  }

  /** Adds the buffer's remaining bytes to the end of the composite. */
  append(buffer: IoBuffer): this {
    this._composite.addLast(buffer);
    return this;
  }

  /** Moves forward. */
  skip(length: number): this {
    return this._skip(length);
  }

  /** Passes `length` bytes, or all that remain, and returns a composite over them for the caller to free. */
  slice(length?: number): CompositeBuffer {
    return this._slice(length);
  }

  /** @internal */
  override _didRead(size: number): void {
    this._index += size;
    if (!this._autoFree) return;
    const { components } = this._access;
    for (
      let front = components.firstComponent;
      front && front.end <= this._index;
      front = components.firstComponent
    ) {
      components.dropTo(front.end);
    }
  }
}

addReads(CompositeReader);
