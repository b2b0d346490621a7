/** The mutants that no checker catches, and why each is harmless. */
export const SURVIVORS = {
  'allocators/cached/purge/requests listen: wake-up 1':
    'the worker waits half a second at most, and then reads the same answer',
  'allocators/cached/stale/findings add: swap 1':
    'two threads that find writes to one site at once may each warn, and either warning is true',
  'allocators/cached/stale/findings tellNow: swap 1': 'at worst two threads give the same true warning',
  'lib/cache/table/policy fromRing: swap 1':
    'a cursor that goes back only makes some entries count as new again, and a victim is checked as it is removed',
  'lib/cache/table/policy fromMain: swap 1':
    'the hand only says where a walk starts, and a walk from any start meets every entry',
  'lib/cache/table/table destroy: swap 1':
    'at worst an emptied cache is marked as destroyed again, and the same call then empties it again',
  'lib/channel/ring pass: wake-up 1': 'it only shortens a nap, which ends by itself within 4 ms',
  'lib/ownership/record-table: an uncounted chunk is freed before its record is closed':
    "the record is Closing, so no search counts it, and after a kill recovery's search is right for the chunk's next owner too",
};
