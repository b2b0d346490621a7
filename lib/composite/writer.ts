import { type Allocator, allocatorOrDefault } from '../allocation/allocator.js';
import { checkBuffer, type IoBuffer } from '../buffer/io-buffer.js';
import { checkBoolean, checkCallback, checkInteger, checkOptions, checkSize, MAX_SIZE } from '../checks.js';
import { failure } from '../errors.js';
import { warnOfMisspeltOptions } from '../option-names.js';
import { addChunks } from './add-chunks.js';
import { releaseAll } from './component-ring.js';
import { type CompositeBuffer, checkComposite } from './composite-buffer.js';
import { CompositePlace } from './cursor.js';
import { addWrites, type Writes } from './writes.js';

/** Options of `CompositeWriter`. */
export interface CompositeWriterOptions {
  /** The expander: room comes from this allocator. Without it or `chunkBytes`, writes stop at the composite's end. */
  allocator?: Allocator;
  /** The size of each chunk of room: 16 KiB by default. */
  chunkBytes?: number;
  /** Is handed finished bytes, which it must free. */
  flusher?: (bytes: CompositeBuffer) => void;
  /** Flush each component as soon as it is full. Off by default. */
  autoFlush?: boolean;
}

export interface CompositeWriter extends Writes {}

/** Writes a composite from its first byte onward, adding room at the end and flushing from the front. */
export class CompositeWriter extends CompositePlace<CompositeBuffer> {
  private readonly _allocator: Allocator | undefined;
  private readonly _chunkBytes: number;
  private readonly _flusher: CompositeWriterOptions['flusher'];
  private readonly _autoFlush: boolean;
  private _expandedTo: number | undefined = undefined;

  constructor(composite: CompositeBuffer, options?: CompositeWriterOptions) {
    super(composite, checkComposite(composite).first);
    const { allocator, chunkBytes, flusher, autoFlush = false } = checkOptions(options);
    warnOfMisspeltOptions('CompositeWriter', options, ['allocator', 'chunkBytes', 'flusher', 'autoFlush']);
    this._allocator =
      allocator === undefined && chunkBytes === undefined ? undefined : allocatorOrDefault(allocator);
    this._chunkBytes =
      chunkBytes === undefined ? 16 * 1024 : checkInteger('chunkBytes', chunkBytes, 1, MAX_SIZE);
    this._flusher = checkCallback('flusher', flusher);
    this._autoFlush = checkBoolean('autoFlush', autoFlush);
    if (autoFlush) this._checkedFlusher();
  }

  /** Adds the buffer's remaining bytes to the end of the composite, as room to write in or to `skip`. The expander's unused room goes. */
  append(buffer: IoBuffer): this {
    checkBuffer('buffer', buffer);
    const { components } = this._access;
    const hasOwnRoom = this._ahead() > 0 && components.last === this._expandedTo;
    const room = hasOwnRoom ? components.cutFrom(this._index) : [];
    this._expandedTo = undefined;
    try {
      this._composite.addLast(buffer);
    } finally {
      releaseAll(room);
    }
    return this;
  }

  /** Moves forward, expanding if need be. New room is zero. */
  skip(length: number): this {
    this._expand(checkSize('length', length));
    super._reserve(length);
    this._didWrite(length);
    return this;
  }

  /** Removes all that has been written from the composite, and hands it to the flusher. */
  flush(): this {
    return this.flushTo(this._index);
  }

  /** Like `flush`, for the bytes below `index`. */
  flushTo(index: number): this {
    const { first } = this._composite;
    const flusher = this._checkedFlusher();
    if (checkInteger('index', index, first, this._index) === first) return this;
    const bytes = this._composite.removeTo(index);
    bytes.order = this.order;
    flusher(bytes);
    return this;
  }

  /** @internal */
  override _reserve(size: number): number {
    const ahead = this._ahead();
    if (size > ahead) {
      this._access.checkWritable(this._index, this._index + ahead);
      this._expand(size);
    }
    return super._reserve(size);
  }

  /** @internal */
  override _didWrite(size: number): void {
    this._index += size;
    const { components } = this._access;
    if (!this._autoFlush || this._index < (components.firstComponent?.end ?? Number.POSITIVE_INFINITY))
      return;
    this.flushTo(
      this._index === components.last ? this._index : components.find(this._index, this._access).start,
    );
  }

  private _expand(size: number): void {
    const allocator = this._allocator;
    const lacking = (): number => size - this._ahead();
    if (allocator === undefined || lacking() <= 0) return;
    const { components } = this._access;
    addChunks(components, lacking, this._chunkBytes, (bytes) => allocator.allocate(bytes));
    this._expandedTo = components.last;
  }

  private _checkedFlusher(): (bytes: CompositeBuffer) => void {
    if (this._flusher !== undefined) return this._flusher;
    throw failure(
      'ERR_OUT_OF_RANGE',
      'this writer has no flusher. Give it one, or use removeTo() on the composite.',
    );
  }
}

addWrites(CompositeWriter);
