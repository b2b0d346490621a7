import type { Allocator, IoBuffer } from 'slabpool';
import { logUniform, seeded } from './random.js';

export type Mix = readonly [min: number, max: number];
export const WHOLE_MIX: Mix = [64, 2 ** 20];
export const SMALL_MIX: Mix = [64, 4096];
export const LARGE_MIX: Mix = [65_536, 2 ** 20];

/** Keeps about `targetBytes` live, in buffers of random sizes and random lifetimes. */
export class MixedLoad {
  bytesAsked = 0;
  refusals = 0;
  private readonly live: IoBuffer[] = [];
  private readonly random = seeded(1);

  constructor(
    readonly allocator: Allocator,
    private readonly targetBytes: number,
    private readonly onAllocate?: (buffer: IoBuffer) => void,
  ) {}

  run(allocations: number, [min, max]: Mix): void {
    for (let done = 0; done < allocations; done++) {
      const size = logUniform(this.random, min, max);
      while (this.bytesAsked + size > this.targetBytes) this.releaseOne();
      const buffer = this.allocate(size);
      this.onAllocate?.(buffer);
      this.live.push(buffer);
      this.bytesAsked += size;
    }
  }

  /** Runs until the bytes asked for have turned over `times` times. */
  turnOver(times: number, mix: Mix): void {
    const meanSize = (mix[1] - mix[0]) / Math.log(mix[1] / mix[0]);
    this.run(Math.ceil((times * this.targetBytes) / meanSize), mix);
  }

  releaseAll(): void {
    while (this.live.length > 0) this.releaseOne();
  }

  private allocate(size: number): IoBuffer {
    for (;;) {
      try {
        return this.allocator.allocateUnsafe(size);
      } catch (error) {
        if ((error as { code?: string }).code !== 'ERR_POOL_EXHAUSTED') throw error;
        this.refusals++;
        this.releaseOne();
      }
    }
  }

  private releaseOne(): void {
    const { live } = this;
    const index = Math.floor(this.random() * live.length);
    const buffer = live[index];
    live[index] = live[live.length - 1];
    live.pop();
    this.bytesAsked -= buffer.capacity;
    buffer.release();
  }
}
