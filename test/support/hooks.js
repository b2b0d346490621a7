import { IoBuffer } from 'slabpool';
import { assertNoLeaks } from 'slabpool/testing';
import { audit } from '../../build/scripts/audit/index.js';
import { allocatorsInUse, cleanups, simple } from './allocators.js';

/** Every test ends with nothing live and nothing amiss, in the default allocator and in each that it made. */
export const mochaHooks = {
  beforeEach() {
    IoBuffer.setAllocator(simple());
  },
  async afterEach() {
    for (const cleanup of cleanups.splice(0).reverse()) await cleanup();
    const allocators = allocatorsInUse.splice(0);
    if (this.currentTest.state === 'passed')
      for (const allocator of allocators) [assertNoLeaks(allocator), audit(allocator)];
  },
};
