import { Allocator, CachedAllocator, SimpleAllocator } from 'slabpool';
import { poolSectionsOf } from '../../build/allocators/cached/pool/layout.js';
import { Ledger } from '../../build/lib/layout/ledger.js';

const TAIL = 1;
export const KIB = 1024;
export const MIB = 1024 * KIB;
export const allocatorsInUse = [];
export const cleanups = [];

export function checked(allocator) {
  allocatorsInUse.push(allocator);
  return allocator;
}

/** Frees a buffer, composite or stream when the test ends. */
export function own(value) {
  cleanups.push(() => value.free());
  return value;
}

/** Hands out dirty memory, a little more than was asked for, up to a budget. */
export class BudgetAllocator extends Allocator {
  out = new Set();
  recycled = 0;

  constructor({ maxBytes = 64 * MIB, Memory = SharedArrayBuffer, ...options } = {}) {
    super(options);
    this.left = maxBytes;
    this.Memory = Memory;
  }

  obtain(size) {
    if (size > this.left) return undefined;
    this.left -= size;
    const memory = new Uint8Array(new this.Memory(size + 24), 16).fill(0xdd);
    this.out.add(memory);
    return memory;
  }

  recycle(memory) {
    if (!this.out.delete(memory)) throw new Error('recycled twice');
    this.left += memory.length - 8;
    this.recycled++;
  }
}

export const cached = (options) => checked(new CachedAllocator({ maxBytes: 64 * MIB, ...options }));

/** A pool whose room begins one page short of its first GiB, where buffers change region. */
export function straddling({ maxBytes = 64 * MIB, ...options } = {}) {
  const allocator = cached({ maxBytes: 1024 * MIB + maxBytes, ...options });
  const { pages } = poolSectionsOf(new Ledger(allocator.share().slabpool[1][0]));
  // As tails with no head, the pages before it are neither free nor in any count.
  pages.fill(TAIL, 0, (1024 * MIB) / (32 * KIB) - 1);
  return allocator;
}

export const simple = (options) => checked(new SimpleAllocator(options));
export const custom = (options) => checked(new BudgetAllocator(options));
export const POOLS = Object.entries({ cached, straddling });
export const BUILT_IN = Object.entries({ cached, straddling, simple });
export const EVERY_KIND = Object.entries({ cached, straddling, simple, custom });

/** A pool in which every byte has had an owner. */
export function dirtyPool(maxBytes = 256 * KIB) {
  const allocator = cached({ maxBytes });
  allocator.allocateUnsafe(maxBytes).sweep(0xdd).release();
  return allocator;
}

export function bufferOf(allocator, bytes) {
  const source = Buffer.from(bytes);
  return allocator.allocate(source.length).putBytes(source).flip();
}
