export { assertNoLeaks } from './assert-no-leaks.js';
export { checkAllocator } from './check-allocator.js';
export { checkFailures } from './check-failures.js';
