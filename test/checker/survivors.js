const TRACKING = 'unchecked: the checkers run with leak tracking off, and it can only spoil a report';

/** The mutants that neither checker catches, and why. */
export const SURVIVORS = {
  'allocators/cached/slabs/edits endFor: swap 1':
    "unchecked: it takes two recoveries and the seat's next thread dying too",
  'allocators/cached/purge/requests listen: wake-up 1':
    'a worker that asks for canPurge waits half a second at most',
  'allocators/simple free: wake-up 1':
    'unchecked: only a subclass that refuses has waiters, and the checkers have none',
  'lib/cache/clock evictOne: swap 1': 'the hand is a hint, and a walk without it follows',
  'lib/channel/queue destroyIfOpen: swap 1': 'unchecked: the checkers use no asWritable',
  'lib/channel/ring cut: swap 1':
    'unchecked: it takes two threads setting the cut, and a receive between their looks at the head',
  'lib/channel/ring pass: wake-up 1': "a nap ends by itself, and the checkers' rings are too shallow for one",
  'lib/channel/room fire: wake-up 1':
    'it only lets a channel be collected, as WaitQueue.stop does an allocator',
  'lib/ownership/chunk-tickets takeUncommitted: swap 1':
    'unchecked: it takes a sender killed before its commit, and a receiver or a second recovery inside the swap',
  'lib/ownership/record-table markCached: swap 1':
    'unchecked: it takes another holder changing the count inside the swap',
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
