const TRACKING = 'unchecked: the checkers run with leak tracking off, and it can only spoil a report';

/** The mutants that neither checker catches, and why. */
export const SURVIVORS = {
  'allocators/cached/slabs/edits endFor: swap 1':
    "unchecked: it takes two recoveries and the seat's next thread dying too",
  'lib/layout/wake-signal fire: swap 1':
    'unchecked: it takes a whole firing and a new listener between two steps',
  'lib/ownership/record-table takeTicket: swap 3':
    'unchecked: it takes a commit between the first two swaps, and a second receiver inside the third',
  'lib/threads/seat-table vacate: swap 2':
    'unchecked: it takes a thread killed while it joins, two recoveries, and a new thread in its seat',
  'lib/ownership/reference-table removeAllOf: swap 1': TRACKING,
  'lib/stats/site-table insert: swap 1': TRACKING,
  'lib/allocation/wait-queue stop: wake-up 1':
    'it only lets an allocator be collected, which test/allocation checks',
  'lib/ownership/store dispose: wake-up 1': 'the checkers dispose nothing; test/allocation checks it',
  'lib/ownership/store repairOwnSteps: wake-up 1': 'unchecked: the checkers throw no exceptions',
};
