/** Enough for any repair, and for V8 to compile its functions. */
const STACK_WORDS = 8192;

/** Throws a RangeError, before anything has changed, unless there is stack enough to finish. */
export function checkStack(): void {
  Reflect.apply(Function.prototype, undefined, new Array(STACK_WORDS));
}

/** What has been taken, and has yet to reach its owner: a lease, a buffer, or a row of a cache's journal. */
export interface Unowned {
  _dispose(): void;
}

/**
 * A stack overflow can stop a call at any step, as a kill does, but the thread lives on and nobody
 * recovers it. So it recovers itself, in a microtask or at its next call.
 */
export class SelfRepair {
  /** Guarded work sets this as soon as it has taken something. The repair gives that back if the work throws. */
  inHand: Unowned | undefined = undefined;
  private isNeeded = false;
  private readonly unowned: Unowned[] = [];
  /** Starts the repair in a microtask. It is a promise's own `resolve`, which V8 never has to compile. */
  private schedule!: () => void;

  constructor(private readonly repair: () => void) {
    this.arm();
  }

  /** Runs steps of the protocol that an exception must not leave half done. Arguments spare hot paths a closure. */
  guard<Result, A = undefined, B = undefined, C = undefined>(
    work: (a: A, b: B, c: C) => Result,
    a?: A,
    b?: B,
    c?: C,
  ): Result {
    const outer = this.inHand;
    try {
      return work(a as A, b as B, c as C);
    } catch (error) {
      // These lines call no function of ours, since one more call could overflow too.
      if (this.inHand !== outer) this.unowned[this.unowned.length] = this.inHand as Unowned;
      this.isNeeded = true;
      this.schedule();
      throw error;
    } finally {
      this.inHand = outer;
    }
  }

  runIfNeeded(): void {
    if (this.isNeeded) this.run();
  }

  private arm(): void {
    void new Promise<void>((resolve) => {
      this.schedule = resolve;
    }).then(() => {
      this.arm();
      this.runIfNeeded();
    });
  }

  private run(): void {
    checkStack();
    this.isNeeded = false;
    for (const unowned of this.unowned.splice(0)) unowned._dispose();
    this.repair();
  }
}
