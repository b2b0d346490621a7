/**
 * Each is one change to the compiled source: the file, the right text, the wrong text, the
 * checker's arguments that show it, and the rule that it breaks.
 */
const scene = (name) => ['exhaustive', '--scene', name, '--stride', '997'];
/** The rarest shows about once in 3,000 schedules, and any change to the code deals them anew. A run stops at the first. */
const topics = (names) => ['random', '--topics', names, '--schedules', '15000'];
const RECORDS = 'lib/ownership/record-table.js';
const SLABS = 'allocators/cached/slabs/slab-table.js';
const QUEUE = 'lib/channel/queue.js';

export const PLANTED_BUGS = {
  'recovery trusts a count that a kill interrupted': [
    RECORDS,
    'this.distrustCount(chunk);',
    ';',
    scene('two holders'),
    /memory was lost/,
  ],
  'a share leaves the version of an uncounted chunk alone': [
    RECORDS,
    ': this.newVersion();',
    ': seen;',
    scene('two holders and no count'),
    /freed|two owners|could be resized/,
  ],
  'dissolving closes chunks without a swap': [
    SLABS,
    '!shape.isUnused(seen) || !swap(chunks, chunk, seen,',
    'storeWord(chunks, chunk,',
    scene('an empty slab that both have hints to'),
    /freed|owner/,
  ],
  'a claim ignores the size class in a free word': [
    'allocators/cached/bins/bin.js',
    'swap(this.chunks, chunk, this.free, this.held',
    'swap(this.chunks, chunk, (this.chunks[chunk] & ~7) | 1, this.held',
    scene('stale hints'),
    /owner|freed|lost/,
  ],
  'a holder is named by its seat alone': [
    'lib/threads/seat-table.js',
    '(threadId % INCARNATIONS) * MAX_THREADS + seat',
    'seat',
    scene('a dead thread'),
    /freed|two owners/,
  ],
  'recovery wakes nobody': [
    'lib/ownership/store.js',
    'this.wakeAll();\n        this.threads.vacate',
    'this.threads.vacate',
    scene('a handle in flight'),
    /not woken/,
  ],
  'a record keeps its serial number': [
    'lib/ownership/record-fields.js',
    'return ++this.fields',
    'return this.fields',
    scene('a handle in flight'),
    /twice|freed|lost/,
  ],
  'every new slab is taken to be zero': [
    SLABS,
    'return isPristine;',
    'return true;',
    topics('memory'),
    /not zeroed/,
  ],
  'nobody is notified': [
    'lib/layout/wake-signal.js',
    'notify(words, index);',
    '',
    topics('memory'),
    /not woken/,
  ],
  'freed pages are not announced': [
    'allocators/cached/pages/page-table.js',
    'this.changes.announce(head, end);',
    '',
    topics('memory'),
    /room to spare|not woken|whole pool/,
  ],
  'a failed claim ends the search': [
    SLABS,
    'return head;\n            this.edits.end();',
    'return head;\n this.edits.end(); return -1;',
    topics('memory'),
    /room to spare|not woken/,
  ],
  'a flag is lowered without a second look': [
    'allocators/cached/slabs/slab-flags.js',
    'if (!this.hasUnused(head, shape))',
    '',
    topics('memory'),
    /room to spare|not woken/,
  ],
  'pages are purged without a claim': [
    'allocators/cached/purge/purger.js',
    'const isClaimed = pages.claim(start, end - start);',
    'const isClaimed = false; this.discardPages(start, end);',
    topics('memory,purging'),
    /purged|freed|not zeroed/,
  ],
  'chunks are purged without being closed': [
    'allocators/cached/purge/purger.js',
    '(seen) => seen === 0 /* Chunk.None */',
    '() => true',
    topics('memory,purging'),
    /purged/,
  ],
  'a sender does not look for a close after it publishes': [
    QUEUE,
    'isLate = this',
    'isLate = false && this',
    topics('channels'),
    /after the end|seemed empty|memory was lost/,
  ],
  'a send is never committed': [
    QUEUE,
    'store.records.commit(ticket.record, ticket.serial);',
    '',
    topics('channels'),
    /lost|seemed empty|waits on the dead/,
  ],
  'a receiver does not read the head again': [
    'lib/channel/ring.js',
    'if (now === head)',
    'if (true)',
    topics('channels'),
    /out of order|seemed empty|never sent|not woken/,
  ],
  'a new sender trusts the tail of a dead one': [
    'lib/channel/ring.js',
    '=== next ? next : tail',
    '=== next ? tail : tail',
    [...topics('channels'), '--kill-odds-at-stores', '10'],
    /lost|seemed empty|woken|room to spare|capacity/,
  ],
  "a ring's place does not wrap at 2³¹": [
    'lib/channel/ring.js',
    '=== ((head + 1) | 0)',
    '=== head + 1',
    topics('channels'),
    /lost|seemed empty|woken/,
  ],
  'a receiver reads whether it was open after its scan': [
    QUEUE,
    '(wasOpen ? undefined : END)',
    '(this.state === 0 ? undefined : END)',
    topics('channels'),
    /after the end|seemed empty/,
  ],
  'an upper flag is lowered without a second look': [
    'allocators/cached/slabs/flag-trees.js',
    'if ((loadInOrder(words, below) & FLAGS) === 0)\n                    this.lower',
    'if (true) this.lower',
    topics('memory'),
    /room to spare|not woken|whole pool/,
  ],
  'a refused buffer keeps its place in its old region': [
    'lib/buffer/reference.js',
    'this._base = (offset - lease.region.start) | 0;',
    '',
    topics('channels'),
    /second owner|freed/,
  ],
  'a destroyed channel seems to have ended': [
    QUEUE,
    'if (this.state !== 2 /* State.Destroyed */)\n            return buffer',
    'if (true) return buffer',
    topics('channels'),
    /seemed empty/,
  ],
  'revokeAbandoned takes queued buffers': [
    'lib/ownership/store.js',
    'fields.tagOf(record).caller !== QUEUED.caller && ',
    '',
    topics('channels,channels,sharing'),
    /lost|seemed empty|waits on the dead/,
  ],
};
