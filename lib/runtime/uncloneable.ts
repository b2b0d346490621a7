/**
 * A field with this value makes a structured clone of its object fail, and Node quotes its text as the reason.
 * Each is a new function, so that a deep comparison tells their owners apart.
 */
export function uncloneable(): () => string {
  return () => 'an object of slabpool crosses threads by share(), or by run()';
}
