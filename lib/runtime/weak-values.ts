import { type Context, createContext, Script } from 'node:vm';

/** A map no larger than this is left to the event loop. */
const SMALL = 8;

let checkpoint: { script: Script; context: Context } | undefined;

/**
 * V8 keeps the target of each WeakRef that is made or read until it has run out of microtasks, and a
 * piscina worker runs all its tasks in one run of them. A context with a queue of its own runs out at once.
 */
function letGoOfTargets(): void {
  checkpoint ??= { script: new Script(''), context: createContext({}, { microtaskMode: 'afterEvaluate' }) };
  checkpoint.script.runInContext(checkpoint.context);
}

/** A map that keeps none of its values alive, even on a thread whose event loop never turns. */
export class WeakValues<Key, Value extends object> {
  private readonly references = new Map<Key, WeakRef<Value>>();
  private readonly finalizer = new FinalizationRegistry<Key>((key) => this.dropIfCollected(key));
  private sweepsAt = SMALL;

  constructor(private readonly onCollected: (key: Key) => void = () => {}) {}

  get(key: Key): Value | undefined {
    return this.references.get(key)?.deref();
  }

  set(key: Key, value: Value): void {
    const { references } = this;
    const reference = new WeakRef(value);
    this.dropIfCollected(key);
    this.finalizer.register(value, key, reference);
    references.set(key, reference);
    // Finalizers need the event loop too.
    if (references.size > this.sweepsAt) {
      for (const other of references.keys()) this.dropIfCollected(other);
      this.sweepsAt = Math.max(2 * references.size, SMALL);
    }
    if (references.size >= SMALL) letGoOfTargets();
  }

  values(): Value[] {
    return [...this.references.values()].flatMap((reference) => reference.deref() ?? []);
  }

  private dropIfCollected(key: Key): void {
    const reference = this.references.get(key);
    if (reference === undefined || reference.deref() !== undefined) return;
    this.references.delete(key);
    this.finalizer.unregister(reference);
    this.onCollected(key);
  }
}
