import { failure, messageOf, outOfRange, quote } from '../errors.js';
import { Allocator } from '../index.js';
import { RULES } from './rules.js';
import { Trial } from './trial.js';

/**
 * Tries allocators from `factory`, a fresh one for each rule, on real workers. Rejects with
 * `ERR_BAD_ALLOCATOR`, and the broken rule as the error's `rule`, unless they keep the contract.
 */
export async function checkAllocator(factory: () => Allocator | Promise<Allocator>): Promise<void> {
  if (typeof factory !== 'function')
    throw outOfRange('factory', 'a function that makes an allocator', factory);
  for (const [rule, check] of Object.entries(RULES)) {
    const allocator = await factory();
    if (!(allocator instanceof Allocator))
      throw outOfRange("the factory's result", 'an Allocator', allocator);
    const trial = new Trial(allocator);
    const recycleErrors = watchRecycle(allocator);
    try {
      await check(trial);
      trial.verify();
      trial.removeAll();
      const { liveBuffers } = allocator.stats();
      if (liveBuffers > 0) throw new Error(`${liveBuffers} buffers stayed live after all were released`);
    } catch (cause) {
      trial.removeAll();
      throw broken(allocator, rule, cause);
    }
    if (recycleErrors.length > 0) throw broken(allocator, 'recycle does not throw', recycleErrors[0]);
  }
}

/** In use such an error is only a warning, which a test would miss. */
function watchRecycle(allocator: Allocator): unknown[] {
  const errors: unknown[] = [];
  const open = allocator as unknown as { recycle(memory: Uint8Array): void };
  const { recycle } = open;
  open.recycle = (memory) => {
    try {
      recycle.call(allocator, memory);
    } catch (error) {
      errors.push(error);
    }
  };
  return errors;
}

function broken(allocator: Allocator, rule: string, cause: unknown): Error {
  const message = `${quote(allocator.name)} breaks the rule "${rule}": ${messageOf(cause)}`;
  return Object.assign(failure('ERR_BAD_ALLOCATOR', message, { cause }), { rule });
}
