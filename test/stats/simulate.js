import { cleanups } from '../support/allocators.js';

/** A seeded world in which an allocation takes 50 ns and a stack 20 µs, on any machine. */
export function simulate(seed) {
  const world = { ms: 0, stacks: 0 };
  const [{ random }, { prepareStackTrace }] = [Math, Error];
  Math.random = () => {
    seed = (seed + 0x9e3779b9) | 0;
    const mixed = Math.imul(seed ^ (seed >>> 16), 0x21f0aaad);
    return (Math.imul(mixed ^ (mixed >>> 15), 0x735a2d97) >>> 0) / 2 ** 32;
  };
  performance.now = () => world.ms;
  Error.prepareStackTrace = (_error, [top]) => {
    world.stacks++;
    world.ms += 0.02;
    return `\n${top.getFunctionName()}`;
  };
  cleanups.push(() => {
    Math.random = random;
    Error.prepareStackTrace = prepareStackTrace;
    delete performance.now;
  });
  world.churn = (allocator, size, count) => {
    for (let left = count; left > 0; left--) {
      world.ms += 50e-6;
      allocator.allocateUnsafe(size).release();
    }
  };
  return world;
}
