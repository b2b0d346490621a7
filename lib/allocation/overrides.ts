/** The library's own allocations go through a subclass's `allocate` or `allocateUnsafe`, so that its rules bind them too. */
import { checkAllocated } from '../buffer/allocated.js';
import type { BufferSizing } from '../buffer/sizing.js';
import type { Store } from '../ownership/store.js';

/** The calls that a subclass may override. */
export interface Calls<Made> {
  allocate(size: number): Made;
  allocateUnsafe(size: number): Made;
}

export type Override = keyof Calls<unknown>;

/** The library's own refusals, as against those that an override makes up. */
const refusals = new WeakSet<object>();

export class Overrides<Made extends BufferSizing> {
  /**
   * Whether the call under way only tries an allocation. An override's `super` call cannot say so, and nor can a custom
   * allocator's call of its upstream, yet neither may then block or count a refusal.
   */
  static isTrying = false;
  /** Whether one of this allocator's overrides is running. The library's calls inside it go direct, and are not sampled. */
  isRunning = false;
  /** What the last override asked of `super` in vain, which may be more than was asked of it. */
  private refusedSize: number | undefined = undefined;

  /** `builtIn` has the library's own calls, to tell an override by. */
  constructor(
    private readonly allocator: Calls<Made>,
    public builtIn: Calls<Made>,
    private readonly store: Store,
  ) {}

  /** The override that can serve a request, if there is one. */
  find(zeroed: boolean): Override | undefined {
    const { allocator, builtIn } = this;
    if (this.isRunning) return undefined;
    if (!zeroed && allocator.allocateUnsafe !== builtIn.allocateUnsafe) return 'allocateUnsafe';
    return allocator.allocate === builtIn.allocate ? undefined : 'allocate';
  }

  call(override: Override, size: number): Made {
    this.isRunning = true;
    this.refusedSize = undefined;
    try {
      return checkAllocated(this.allocator[override](size), size);
    } finally {
      this.isRunning = false;
    }
  }

  callBuiltIn(size: number, zeroed: boolean): Made {
    return this.builtIn[zeroed ? 'allocate' : 'allocateUnsafe'].call(this.allocator, size);
  }

  noteRefusal(refusal: Error, size: number): Error {
    this.refusedSize = size;
    refusals.add(refusal);
    return refusal;
  }

  /** Whether a release that wakes this allocator's waiters could end an override's refusal. Another pool's would not wake them. */
  mayEnd(refusal: Error): boolean {
    const { store, refusedSize } = this;
    if (refusedSize !== undefined) return store.isWorthWaiting(refusedSize);
    return !refusals.has(refusal) || store.upstream !== undefined;
  }
}
