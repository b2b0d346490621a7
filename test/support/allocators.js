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

const [GUARD_BYTES, GUARD] = [4099, 0xa5];
const spareMemories = [];

/** A pool over part of some dirty memory, at an odd offset. The bytes on both sides must be as they were when the test ends. */
export function brought({ maxBytes = 64 * MIB, ...options } = {}) {
  // The 61 bytes before the first aligned address go unused.
  const length = 61 + maxBytes;
  const at = spareMemories.findIndex((it) => it.length === length + 2 * GUARD_BYTES);
  const bytes =
    at >= 0 ? spareMemories.splice(at, 1)[0] : Buffer.from(new SharedArrayBuffer(length + 2 * GUARD_BYTES));
  if (at < 0) bytes.fill(Buffer.alloc(4096, GUARD));
  cleanups.unshift(() => {
    const guards = [bytes.subarray(0, GUARD_BYTES), bytes.subarray(-GUARD_BYTES)];
    if (guards.some((guard) => guard.some((byte) => byte !== GUARD)))
      throw new Error('a guard byte was touched');
    // Touching new memory for each test would double their time.
    spareMemories.push(bytes);
  });
  return checked(new CachedAllocator({ memory: bytes.subarray(GUARD_BYTES, -GUARD_BYTES), ...options }));
}

export const simple = (options) => checked(new SimpleAllocator(options));
export const custom = (options) => checked(new BudgetAllocator(options));
export const POOLS = Object.entries({ cached, straddling, brought });
export const BUILT_IN = Object.entries({ cached, straddling, brought, simple });
export const EVERY_KIND = Object.entries({ cached, straddling, brought, simple, custom });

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
