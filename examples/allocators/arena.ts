import { Allocator, type AllocatorOptions } from 'slabpool';

const ALIGNMENT = 8;

/** One request's memory. Allocating moves a pointer, and the arena starts over when its last buffer goes. */
export class ArenaAllocator extends Allocator {
  private readonly memory: SharedArrayBuffer;
  private used = 0;
  private live = 0;

  constructor(bytes: number, options?: AllocatorOptions) {
    super(options);
    this.memory = new SharedArrayBuffer(bytes);
  }

  protected obtain(size: number): Uint8Array | undefined {
    const start = Math.ceil(this.used / ALIGNMENT) * ALIGNMENT;
    if (start + size > this.memory.byteLength) return undefined;
    this.used = start + size;
    this.live++;
    return new Uint8Array(this.memory, start, size);
  }

  protected recycle(): void {
    if (--this.live === 0) this.used = 0;
  }
}
