/** The mutants that neither checker catches, and why. */
export const SURVIVORS = {};
