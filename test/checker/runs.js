/**
 * The checkers' arguments in `npm run test:proofs`. Mutants get the same ones, so a change that is caught as a mutant
 * would also fail the proof if it were made to the library.
 */
const STRIDE = 9973;
export const SCHEDULES = 3000;

export const scenes = (...patterns) => [
  'exhaustive',
  ...['--stride', `${STRIDE}`],
  ...patterns.flatMap((pattern) => ['--scene', pattern]),
];

export const topics = (names, schedules = SCHEDULES) => [
  'random',
  ...['--topics', names],
  ...['--schedules', `${schedules}`],
];
