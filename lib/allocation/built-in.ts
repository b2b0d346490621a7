import { failure } from '../errors.js';
import { Allocator } from './allocator.js';

/** An allocator that runs on every thread, and so brings a whole store in place of the two methods. */
export class BuiltInAllocator extends Allocator {
  protected obtain(): never {
    throw failure(
      'ERR_BAD_ALLOCATOR',
      'a built-in allocator has no obtain() or recycle(). Extend Allocator.',
    );
  }

  protected recycle(): never {
    return this.obtain();
  }
}
