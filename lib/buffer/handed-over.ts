const sources = new WeakSet<object>();

/** Marks one of slabpool's own iterables. Its buffers reach no user, so `frames`, `readAll` and `map` release them. */
export function handsOver<Source extends object>(source: Source): Source {
  sources.add(source);
  return source;
}

export function isHandingOver(source: object): boolean {
  return sources.has(source);
}
