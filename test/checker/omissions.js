/**
 * Mutants that leave out a second look or a new version, or take two steps in the other order. Each is a file's edit, and
 * the scene that is likeliest to catch it. Those in planted-bugs.js are not repeated. In a text, `…` is any part of a line.
 */
import { replaceOnce } from './mutate.js';

const change = (right, wrong) => (source) => replaceOnce(source, right, wrong);
const remove = (text) => change(text, ';');
const move = (place) => (text, anchor) => (source) => {
  let moved;
  const rest = replaceOnce(source, text, (found) => {
    moved = found;
    return '';
  });
  return replaceOnce(rest, anchor, (found) => place(moved, found));
};
const before = move((moved, anchor) => `${moved} ${anchor}`);
const after = move((moved, anchor) => `${anchor} ${moved}`);
const ONE_LOOK = '((bucket, look) => look(this.buckets.stampOf(bucket)))';
const lookOnce = (start) => change(`${start} this.steadily`, `${start} ${ONE_LOOK}`);

export const OMISSIONS = {
  'lib/cache/table/table': {
    'a write that changes nothing looks once': [
      change('if (lookup.buckets.isStill(bucket, stamp))', 'if (true)'),
      'beside another key',
    ],
    'a generation is read after the second look': [
      change(
        'journal.willRemove(removed, generation,',
        'journal.willRemove(removed, entries.generationOf(removed),',
      ),
      'two writers that cross',
    ],
    'a removal is noted after the change': [
      (source) =>
        change(
          'way, listing)) return true;',
          'way, listing)) return noted?.(), true;',
        )(change('journal.willRemove(', 'var noted = () => journal.willRemove(')(source)),
      'beside another key',
    ],
    'a removal that failed stays noted': [remove('journal.didNotRemove();'), 'a full bucket'],
    'an entry is live before its row is open': [
      after('journal.open(added);', 'this.entries.makeLive(added);'),
      'two writers$',
    ],
    'an entry is listed before it is live': [
      after('if (added !== NO_ENTRY) this.entries.makeLive(added);', 'const done = …;'),
      'two writers$',
    ],
    'a ticket is committed before the look for a destroy': [
      before('store.tickets.commit(ticket);', 'if (loadAfterWrites('),
      'goes on after a destroy',
    ],
    'a cache is marked as emptied before it is': [
      before('storeWord(this.status, …Life.Emptied */);', 'store.tickets.revokeWhere('),
      'a destroy that is cut off',
    ],
  },

  'lib/cache/table/buckets': {
    'a change leaves the version alone': [
      change('(stamp | WAY_BITS) + 1 + way', '(stamp & ~WAY_BITS) + way'),
      'a cache: a reader$',
    ],
    'an equal stamp is trusted': [change('|| olderListing !== latest', ''), 'comes round again'],
    'the second look comes before the way is read': [
      before('if (!this.isStill(bucket, stamp)) return false;', 'const olderListing'),
      'a late writer',
    ],
    'a change is copied after the next is made': [
      (source) =>
        change(
          'return swapPair(…);',
          (found) => `const isDone = ${found.slice(7)} copy?.(); return isDone;`,
        )(change('swapPair(pairs, at,', 'var copy = () => swapPair(pairs, at,')(source)),
      'a writer that died after|a late writer',
    ],
  },

  'lib/cache/table/lookup': {
    'find looks once': [lookOnce('of(key.hash); return'), 'a cache: a reader$'],
    'isListed looks once': [lookOnce('hashOf(entry)); return'), 'died after its change'],
    'all looks once': [lookOnce('yield*'), 'a cache: a reader$'],
  },

  'lib/cache/table/entries': {
    'a claim leaves the generation alone': [change('+ 1) & MAX_PAYLOAD', ') & MAX_PAYLOAD'), 'a change$'],
    'see looks once': [change('this.isStill(seen) ?', 'true ?'), 'is seen as it is used again'],
    'an entry is unused before its ticket is revoked': [
      before('storeInOrder(this.words, entry, …State.Unused */);', 'if (store.tickets.revoke('),
      'beside another key',
    ],
  },

  'lib/cache/table/expiries': {
    'a node is written with no second look at its children': [
      change('this.sooner.fireIfAwaited();', '$& return time;'),
      'the tree is mended',
    ],
  },

  'lib/cache/table/journal': {
    'losses are read before gains': [
      after('for (…) sum = (sum + loadInOrder(…;', 'sum = (sum - …;'),
      'read across a write',
    ],
    'a gain is counted before its loss': [
      before('if (addedCost !== NO_COST) this.tally(…;', 'if (hasListed === undefined ||'),
      'read during a write',
    ],
    "a pin's loss counts while it is listed": [
      change('&& this.isYetToRemove(row)', '&& false'),
      'read during a write',
    ],
    'a reused entry is taken for a pin that is yet to go': [
      change('&& this.entries.generationOf(entry) * GENERATION + entry === name', ''),
      "a pin's entry is used again",
    ],
    'a row is open before it is written': [
      before('storeInOrder(words, at + …IsOpen */, 1);', 'for (let field'),
      'beside another key',
    ],
    'a row is closed after its entries are freed': [
      after('storeWord(words, at + …IsOpen */, 0);', 'entries.free(removed);'),
      'beside another key',
    ],
    "a dead writer's entries are freed with no look at the bucket": [
      change('isListed === false || !this.isListed(entry)', 'true'),
      'beside another key',
    ],
    'a row does not look whether it got an entry to free': [
      change('entries.isFreedBy(entry, row) ?', 'isListed === false || $&'),
      'died before its change',
    ],
    'a loss that another row took is counted too': [
      change('|| isAnothers ||', '||'),
      'died before its change',
    ],
  },

  'lib/cache/reader': {
    'bounds are used with no second look': [
      change('&& lookup.buckets.isStill(bucket, stamp) ?', '?'),
      'bounds are torn',
    ],
    'a copy is used with no look for a destroy': [change('|| this.table.isDestroyed)', ')'), 'another cache'],
    'a counter is copied with no second look': [
      change('this.isKept(seen) ?', 'true ?'),
      'a move of a counter',
    ],
    'a counter is copied after the second look': [
      change('this.isKept(seen) ? decode(copied,', 'this.isKept(seen) ? decode(this.copySmall(bounds),'),
      'a move of a counter',
    ],
    'a value is copied after the second look': [
      change('return decode(copied,', 'return decode(this.copySmall(bounds),'),
      'a move under',
    ],
    'a value is borrowed with no second look': [change('!this.isKept(seen)', 'false'), 'a move under'],
    'a value is borrowed with no look for a destroy': [
      change('isStill(seen) && !this.table.isDestroyed', 'isStill(seen)'),
      'another cache',
    ],
    'a borrower looks only for a destroy': [
      change('this.table.entries.isStill(seen) &&', ''),
      'a move under',
    ],
    'a reader looks again before it counts itself in': [
      (source) =>
        change(
          'const record = store.records.addReader(entries.chunkOf',
          'const stands = table.lookup.buckets.isStill(bucket, stamp); $&',
        )(change('!table.lookup.buckets.isStill(bucket, stamp)', '!stands')(source)),
      'a cache: a reader$',
    ],
    'a reader takes the bounds after its second look': [
      after('const bounds = entries.boundsOf(entry);', 'table.policy.onHit(entry);'),
      'a cache: a reader$',
    ],
    'a get does not look for a destroy': [
      change('this.table.checkNotDestroyed(); if (hasValue', 'if (hasValue'),
      'a cache: a reader$',
    ],
    'a look does not look for a destroy': [
      change('this.table.checkNotDestroyed(); if (seen', 'if (seen'),
      'another cache',
    ],
  },

  'lib/ownership/record-table': {
    'isOnly looks once': [change('&& loadWord(this.chunks, chunk) === seen', ''), 'two holders and no count'],
    'a search takes a chunk whatever its version': [
      change('chunk, seen, word(…Chunk.Held */', (found) => found.replace('seen', 'this.chunks[chunk]')),
      'two holders and no count',
    ],
    'the clock of versions stands still': [
      change('Global.Version */, 1)', 'Global.Version */, 0)'),
      'two holders and no count',
    ],
    'a search comes before its record is Closing': [
      after('storeWord(this.words, record, …RecordState.Closing…;', 'this.takeIfUnheld(chunk);'),
      'two holders and no count',
    ],
    'a counted release makes no search': [
      change('if (left > 0) break;', 'if (left > 0) return this.close(record);'),
      'a third that died counting',
    ],
    'a release counts down before its record is Busy': [
      change('this.reopen(record));', 'record);'),
      'two holders$',
    ],
    'a chunk is counted before it has a record': [
      after('const record = this.open(hold.chunk);', 'storeInOrder(this.chunks, hold.chunk, …;'),
      'one holder',
    ],
    'a counted chunk is freed before its record is closed': [
      change('this.close(record); this.free(chunk);', 'this.free(chunk); this.close(record);'),
      'next owner has no count',
    ],
    'an uncounted chunk is freed before its record is closed': [
      change(
        'this.close(record); if (isMine) this.free(chunk);',
        'if (isMine) this.free(chunk); this.close(record);',
      ),
      'next owner has no count',
    ],
    'a closed record still names its chunk': [
      remove('this.fields.setChunk(record, NO_CHUNK);'),
      'goes to another chunk',
    ],
    "a remembered record's chunk is not looked at again": [
      change('&& fields.chunkOf(record) === chunk', ''),
      'goes to another chunk',
    ],
    'a remembered record is not looked at again': [
      change(
        'record !== except && this.keeps(record, chunk)) return true;',
        'record !== except) return true;',
      ),
      'goes to another chunk',
    ],
    'a reader adds itself to a chunk that no cache has had': [
      change('(seen & WAS_CACHED) === 0 ||', ''),
      'goes to a stranger',
    ],
  },

  'lib/ownership/tickets': {
    'a chunk is queued before the seat names it': [
      after('storeInOrder(sending, …chunk + 1);', 'queued(ticket.serial));'),
      'sending a chunk',
    ],
    'a chunk is queued before it names its sender': [
      after('chunkTickets[…] = threads.threadId;', 'queued(ticket.serial));'),
      'sending a chunk',
    ],
    "a chunk's sender is read before its word": [
      (source) =>
        change(
          'const seen = loadInOrder(chunks, chunk);',
          'const sender = this.senderOfChunk(chunk); $&',
        )(change('this.senderOfChunk(chunk) ===', 'sender ===')(source)),
      'a chunk whose sender died before',
    ],
    "a chunk's commit does nothing": [
      remove('storeInOrder(this.words.sending, …;'),
      'a chunk whose sender died after',
    ],
    'a record is committed as it is issued': [
      change('isAttached(tag.caller) ?', 'false ?'),
      'sending a record',
    ],
    'a record is a ticket before its fields are written': [
      after('fields.pack(…;', 'word(state, ticket.serial));'),
      'sending a record',
    ],
    'a record is a ticket before its chunk is marked as cached': [
      after('if (tag.caller === CACHED.caller) records.markCached(…;', 'word(state, ticket.serial));'),
      'a cache: a destroy$',
    ],
    'a receiver does not try again after a commit': [
      change('swap(records, index, word(…RecordState.Ticket */, serial), next));', 'false);'),
      'a commit and a second receiver',
    ],
    'a ticket is pending whatever its serial': [
      change('&& payloadOf(seen) === serial', ''),
      'a taken ticket',
    ],
    'a serial is read after its ticket was judged': [
      change('record, payloadOf(seen))', 'record, payloadOf(this.words.records[record]))'),
      'handles of the dead',
    ],
  },

  'lib/channel/queue': {
    'a flush reads the state first': [
      change(
        'const isTaken = this.ring.isTaken(place);',
        'if (this.state !== 2) return this.ring.isTaken(place); $&',
      ),
      'a channel: a flush$',
    ],
    'a refused send counts as the last': [change('if (!isLate)', ''), 'refused after all was received'],
    'a receiver does not look at the cut': [
      change('|| !ring.isDropped(place)', '|| true'),
      'a destroy that crosses a receive',
    ],
    'tickets are dropped before the cut is set': [remove('ring.cut();'), 'a channel: a flush$'],
  },

  'lib/channel/ring': {
    'a flush trusts the head': [
      change('this.skipTaken(); return ((place', 'return ((place'),
      'while another thread receives',
    ],
    'the cut trusts the head': [change('return; this.skipTaken();', 'return;'), 'had no stack'],
    'a flush reads a cut that may not be set': [remove('this.cut();'), 'had no stack'],
    "a flush answers for another thread's sends": [
      change('this.words[SENDER] === this.store.threads.threadId + 1 ?', 'true ?'),
      'while another thread receives',
    ],
  },

  'lib/channel/sender': {
    'a flush does not look for a send that failed': [change('this.failure !== failure', 'false')],
    'a flush does not stand in line': [
      change('this.waiting.isEmpty ? awaitReceipt()', 'true ? awaitReceipt()'),
    ],
  },
};
