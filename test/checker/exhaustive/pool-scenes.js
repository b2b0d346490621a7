/**
 * Each scene sets up threads `a`, `b` and `c`, and returns what `a` might do and what `b` might do
 * against it. The checker tries every pair, and then calls the scene's own `check`, if it has one.
 */
import { ok, strictEqual } from 'node:assert';
import { killAt, step } from './stepper.js';

const ALL = ['cached', 'simple', 'custom'];

/** Two holders of one chunk. */
function shared(w, a, b) {
  const mine = w.give(a);
  const theirs = w.receive(b, w.share(mine));
  return { mine, theirs };
}

/** Kills a third holder in the middle of its release, so that the chunk's count cannot be trusted. */
export function spoilCount(w, c, hold) {
  const doomed = w.receive(c, w.share(hold));
  step(c, () => w.release(doomed), killAt(1));
  w.recover(w.home);
}

function betweenHolders(w, b, { mine, theirs }) {
  return {
    operations: {
      release: () => w.release(mine),
      share: () => w.share(mine),
      transfer: () => w.transfer(mine),
      'ask if it may resize': () => w.askIfOnlyHolder(mine),
    },
    rivals: {
      release: () => w.release(theirs),
      'share, then release': () => [w.share(theirs), w.release(theirs)],
      'release, then share the next buffer': () => [
        w.release(theirs),
        w.name === 'custom' || w.share(w.allocate(b, 64)),
      ],
      'recover the dead': () => w.recover(b),
    },
  };
}

function allocators(w, thread) {
  return {
    'allocate 64': () => w.allocate(thread, 64),
    'allocate 192': () => w.allocate(thread, 192),
    'allocate 512': () => w.allocate(thread, 512),
    trim: () => thread.store.trim(),
  };
}

/** Two threads recover one that was killed at `point` of what `begin` returns. */
function diedHalfWay(point, begin) {
  return {
    kinds: ['cached'],
    set(w, a, b, c) {
      step(c, begin(w, b, c), killAt(point));
      const reuse = () => [w.recover(b), w.share(w.allocate(b, 64)), w.allocate(b, 192)];
      return {
        operations: { recover: () => w.recover(a) },
        rivals: {
          'recover too, and use what that freed': reuse,
          'recover too, and make a handle': () => [w.recover(b), w.transfer(w.allocate(b, 64))],
        },
      };
    },
  };
}

const makeSlab = (w, _b, c) => () => w.allocate(c, 192);

function releaseLast(w, b, c) {
  const hold = w.receive(c, w.transfer(w.give(b)));
  return () => w.release(hold);
}

function releaseShared(w, b, c) {
  const { theirs } = shared(w, b, c);
  return () => w.release(theirs);
}

export const POOL_SCENES = {
  ...Object.fromEntries(
    [1, 9, 15, 19].map((point) => [`died at ${point} of making a slab`, diedHalfWay(point, makeSlab)]),
  ),
  ...Object.fromEntries(
    [1, 3].map((point) => [`died at ${point} of a last release`, diedHalfWay(point, releaseLast)]),
  ),
  ...Object.fromEntries(
    [0, 1].map((point) => [`died at ${point} of a shared release`, diedHalfWay(point, releaseShared)]),
  ),

  'a holder that died just after it counted down': {
    kinds: ['cached'],
    set(w, a, b, c) {
      const { mine, theirs } = shared(w, b, c);
      step(c, () => w.release(theirs), killAt(3));
      return {
        operations: { recover: () => w.recover(a) },
        rivals: { 'release, and allocate': () => [w.release(mine), w.allocate(b, 64)] },
      };
    },
  },

  'a holder that died before its search': {
    kinds: ['cached'],
    set(w, a, b, c) {
      const { mine, theirs } = shared(w, a, c);
      spoilCount(w, w.spawn(), mine);
      step(c, () => w.release(theirs), killAt(3));
      return {
        operations: { release: () => w.release(mine) },
        rivals: {
          'recover, and take all the room': () => [
            w.recover(b),
            Array.from({ length: 8 }, () => w.allocate(b, 64)),
          ],
        },
      };
    },
  },

  'no slabs': {
    kinds: ['cached'],
    set: (w, a, b) => ({ operations: allocators(w, a), rivals: allocators(w, b) }),
  },

  'a waiter for a slab that is being made': {
    set(w, a, b) {
      const { wakeSignal } = b.store;
      let refusedAt;
      const wait = () => {
        const token = wakeSignal.listen();
        if (w.allocate(b, 192) === undefined) refusedAt = token;
      };
      return {
        operations: { allocate: () => w.allocate(a, 192) },
        rivals: { wait },
        check: () => ok(refusedAt === undefined || wakeSignal.hasFired(refusedAt), 'a waiter was not woken'),
      };
    },
  },

  'an empty slab that both have hints to': {
    kinds: ['cached'],
    set(w, a, b) {
      for (const thread of [a, b]) w.release(w.allocate(thread, 192));
      const reuse = () => [b.store.trim(), w.release(w.allocate(b, 64)), w.allocate(b, 256)];
      return {
        operations: allocators(w, a),
        rivals: { ...allocators(w, b), 'give its pages another size class': reuse },
      };
    },
  },

  'stale hints': {
    kinds: ['cached'],
    set(w, a, b) {
      w.release(w.allocate(a, 192));
      b.store.trim();
      // The chunk that `a` remembers is now a free one of another size, beside a live one.
      const [first, second] = [w.allocate(b, 64), w.allocate(b, 64)];
      w.release(first);
      return {
        operations: allocators(w, a),
        rivals: { release: () => w.release(second), allocate: () => w.allocate(b, 64) },
      };
    },
  },

  'one holder': {
    kinds: ['cached', 'simple'],
    set(w, a, b) {
      const mine = w.allocate(a, 64);
      return {
        operations: {
          allocate: () => w.allocate(a, 64),
          release: () => w.release(mine),
          share: () => w.share(mine),
          transfer: () => w.transfer(mine),
        },
        rivals: { ...allocators(w, b), 'allocate and share': () => w.share(w.allocate(b, 64)) },
      };
    },
  },

  'two holders': { kinds: ALL, set: (w, a, b) => betweenHolders(w, b, shared(w, a, b)) },

  'two holders and no count': {
    kinds: ['cached', 'custom'],
    set(w, a, b, c) {
      // An unused record below the others lets a share slip in behind a search.
      const spacer = w.give(b);
      const hole = w.transfer(spacer);
      const holds = shared(w, a, b);
      spoilCount(w, c, holds.mine);
      w.revoke(b, hole);
      return betweenHolders(w, b, holds);
    },
  },

  'two holders and a third that died counting': {
    set(w, a, b, c) {
      const { mine, theirs } = shared(w, a, b);
      const doomed = w.receive(c, w.share(mine));
      step(c, () => w.release(doomed), killAt(1));
      return {
        operations: { release: () => w.release(mine) },
        rivals: { 'recover, and release': () => [w.recover(b), w.release(theirs)] },
      };
    },
  },

  'a record that goes to another chunk': {
    set(w, a, b, c) {
      const { mine, theirs } = shared(w, a, b);
      spoilCount(w, c, mine);
      // This search makes `b` remember the record of `a`.
      w.askIfOnlyHolder(theirs);
      w.release(mine);
      const next = w.give(a);
      return {
        operations: { transfer: () => w.transfer(next) },
        rivals: { release: () => w.release(theirs) },
      };
    },
  },

  'a chunk whose next owner has no count': {
    set(w, a, b) {
      const [counted, uncounted] = [0, 1].map(() => w.receive(a, w.transfer(w.give(a))));
      a.store.records.distrustCount(uncounted.lease.chunk);
      const reuse = (old) => () => {
        b.store.noteSpare(old.allocation.chunk);
        const hold = w.receive(b, w.transfer(w.allocate(b, 64)));
        b.store.records.distrustCount(hold.lease.chunk);
        w.release(hold);
      };
      return {
        operations: { counted: () => w.release(counted), uncounted: () => w.release(uncounted) },
        rivals: { 'use the counted one': reuse(counted), 'use the uncounted one': reuse(uncounted) },
      };
    },
  },

  'a pool that is disposed': {
    set(w, a) {
      const { store } = w.home;
      const token = store.wakeSignal.listen();
      return {
        operations: { dispose: () => a.store.dispose() },
        rivals: { nothing: () => {} },
        check: () => ok(!store.isDisposed || store.wakeSignal.hasFired(token), 'a waiter was not woken'),
      };
    },
  },

  'a handle in flight': {
    kinds: ALL,
    set(w, a, b) {
      const ticket = w.transfer(w.give(w.home));
      const uses = (thread) => ({
        receive: () => w.receive(thread, ticket),
        revoke: () => w.revoke(thread, ticket),
      });
      const reuse = () => [
        w.release(w.receive(b, ticket)),
        w.name === 'custom' || w.transfer(w.allocate(b, 64)),
      ];
      const passOn = () => w.transfer(w.receive(b, ticket));
      return { operations: uses(a), rivals: { ...uses(b), 'reuse its record': reuse, 'pass it on': passOn } };
    },
  },

  'a dead thread': {
    kinds: ALL,
    set(w, a, b, c) {
      w.give(c);
      const { mine, theirs } = shared(w, c, b);
      const ticket = w.share(mine);
      c.isDead = true;
      const succeed = () => {
        w.recover(b);
        // On the rival's thread, so that it dies with the rival.
        const heir = w.newThread();
        Object.defineProperty(heir, 'isDead', { get: () => b.isDead });
        if (w.name !== 'custom') w.allocate(w.join(heir), 64);
      };
      return {
        operations: { recover: () => w.recover(a) },
        rivals: {
          release: () => w.release(theirs),
          receive: () => w.receive(b, ticket),
          'recover too, and seat a new thread': succeed,
        },
      };
    },
  },

  'handles of the dead': {
    kinds: ['cached'],
    set(w, a, b, c) {
      const ticket = w.transfer(w.give(c));
      c.isDead = true;
      w.recover(w.home);
      return {
        operations: { revokeAbandoned: () => w.revokeAbandoned(a) },
        rivals: {
          'pass it on': () => w.transfer(w.receive(b, ticket)),
          revokeAbandoned: () => w.revokeAbandoned(b),
        },
      };
    },
  },

  'new threads': {
    kinds: ['cached'],
    joined: false,
    set: (w, a, b) => ({
      operations: { 'join and allocate': () => w.allocate(w.join(a), 64) },
      rivals: { 'join and allocate': () => w.allocate(w.join(b), 64) },
    }),
  },

  'a dead editor, whose heir dies editing too': {
    set(w, a, b, c) {
      step(c, makeSlab(w, b, c), killAt(9));
      const inherit = () => {
        w.recover(b);
        const heir = w.newThread();
        // Nothing else can run during the heir's steps, but it must stay dead if the rival dies first.
        heir.isDead = true;
        heir.store = w.kind.open({ threadId: heir.threadId, lineage: [] }, w);
        heir.store.slabTable.claim(heir.store.geometry.shapeOf(2));
      };
      return { operations: { recover: () => w.recover(a) }, rivals: { inherit } };
    },
  },

  'a thread that died as it joined': {
    set(w, a, b) {
      const late = w.newThread();
      step(late, () => w.join(late), killAt(3));
      const succeed = () => {
        w.recover(b);
        const heir = w.newThread();
        Object.defineProperty(heir, 'isDead', { get: () => b.isDead });
        w.allocate(w.join(heir), 64);
      };
      return { operations: { recover: () => w.recover(a) }, rivals: { succeed } };
    },
  },

  'a stack overflow in a release': {
    set(w, a, b) {
      const { mine, theirs } = shared(w, a, b);
      w.release(theirs);
      const overflow = () => {
        const { wakeSignal, selfRepair } = a.store;
        const { fireIfAwaited } = wakeSignal;
        wakeSignal.fireIfAwaited = () => {
          wakeSignal.fireIfAwaited = fireIfAwaited;
          throw new RangeError('the stack is full');
        };
        try {
          w.release(mine);
        } catch (error) {
          if (!(error instanceof RangeError)) throw error;
        }
        selfRepair.runIfNeeded();
      };
      return { operations: { overflow }, rivals: { nothing: () => {} } };
    },
  },

  'a signal that two threads fire': {
    set(w, a, b) {
      const signalOf = (thread) => thread.store.attachedSignal(0);
      let token;
      signalOf(w.home).listen();
      return {
        operations: { fire: () => signalOf(a).fire() },
        rivals: { 'fire, and listen': () => [signalOf(b).fire(), (token = signalOf(b).listen())] },
        check() {
          if (token === undefined) return;
          signalOf(w.home).fireIfAwaited();
          signalOf(w.home).listen();
          ok(signalOf(w.home).hasFired(token), 'a waiter was not woken');
        },
      };
    },
  },

  'what leak tracking writes': {
    set(w, a, b, c) {
      const { code, ledger } = w.kind;
      for (const section of ['sites', 'references']) ledger.sections[section].fill(0, 0, code.MAX_SITES);
      c.store.references.add(0, 0, 'derived');
      c.isDead = true;
      const [sites, entries] = [new Map(), []];
      const intern = (stack) => sites.set(stack, new code.SiteTable(ledger).intern(stack, String));
      // These two want the same slot.
      const stacks = collidingStacks(w.kind);
      return {
        operations: { intern: () => intern(stacks[0]), recover: () => w.recover(a) },
        rivals: {
          intern: () => intern(stacks[1]),
          'recover, and take a reference': () => [
            w.recover(b),
            entries.push(b.store.references.add(1, 1, 'derived')),
          ],
        },
        check() {
          for (const [stack, site] of sites)
            strictEqual(new code.SiteTable(ledger).textOf(site), stack, 'a site has the stack of another');
          for (const entry of b.isDead ? [] : entries)
            ok(ledger.sections.references[entry] !== 0, 'a reference was lost');
        },
      };
    },
  },
};

let collision;

function collidingStacks({ code, ledger }) {
  const bySite = new Map();
  for (let line = 0; collision === undefined; line++) {
    const site = new code.SiteTable(ledger).intern(`at ${line}`, String);
    ledger.sections.sites[site] = 0;
    if (bySite.has(site)) collision = [bySite.get(site), `at ${line}`];
    bySite.set(site, `at ${line}`);
  }
  return collision;
}
