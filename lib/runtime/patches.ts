const verdicts = new WeakMap<object, boolean>();

/**
 * Whether a method is still Node's own, going by a private name in its source. Monitoring tools wrap methods
 * on the prototypes, often before slabpool loads, so there is no original to compare it with.
 */
export function isUnpatched(method: object | undefined, privateName: string): boolean {
  if (typeof method !== 'function') return false;
  let verdict = verdicts.get(method);
  if (verdict === undefined) {
    verdict = Function.prototype.toString.call(method).includes(privateName);
    verdicts.set(method, verdict);
  }
  return verdict;
}
