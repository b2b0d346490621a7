import { Allocator, type AllocatorOptions } from 'slabpool';

const BLOCK_BYTES = 4096;

/** So many blocks of one size. The one that was released last is used first. */
export class BlockAllocator extends Allocator {
  private readonly blocks: Uint8Array[];

  constructor(count: number, options?: AllocatorOptions) {
    super(options);
    const memory = new SharedArrayBuffer(count * BLOCK_BYTES);
    this.blocks = Array.from(
      { length: count },
      (_, index) => new Uint8Array(memory, index * BLOCK_BYTES, BLOCK_BYTES),
    );
  }

  protected obtain(size: number): Uint8Array | undefined {
    return size <= BLOCK_BYTES ? this.blocks.pop() : undefined;
  }

  protected recycle(block: Uint8Array): void {
    this.blocks.push(block);
  }
}
