import { Absent, type Hold } from './lease.js';

/** Enough for any repair, and for V8 to compile its functions. */
const STACK_WORDS = 8192;

/** Throws a RangeError, before anything has changed, unless there is stack enough to finish. */
export function checkStack(): void {
  Reflect.apply(Function.prototype, undefined, new Array(STACK_WORDS));
}

/**
 * A stack overflow can stop a call at any step, as a kill does, but the thread lives on and nobody
 * recovers it. So it recovers itself, in a microtask or at its next call. A `catch` must set these
 * fields directly, since one more call could overflow too.
 */
export class SelfRepair {
  isNeeded = false;
  /** Holds that may have been taken, and that no buffer was given. */
  readonly unowned: Hold[] = [];
  /** The record of a live lease that may have been left Busy, or as a ticket that nobody has. */
  reopened: number = Absent.Record;
  /** Starts the repair in a microtask. It is a promise's own `resolve`, which V8 never has to compile. */
  schedule!: () => void;

  constructor(private readonly repair: (unowned: Hold[], reopened: number) => void) {
    this.arm();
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
    const { reopened } = this;
    this.isNeeded = false;
    this.reopened = Absent.Record;
    this.repair(this.unowned.splice(0), reopened);
  }
}
