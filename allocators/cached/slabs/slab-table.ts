import { loadInOrder, storeWord, swap } from '../../../lib/layout/atomics.js';
import { type Ledger, Signal } from '../../../lib/layout/ledger.js';
import { WakeSignal } from '../../../lib/layout/wake-signal.js';
import { Chunk, payloadOf, stateOf, word } from '../../../lib/layout/words.js';
import { PageState, PageTable } from '../pages/page-table.js';
import { Geometry, type Shape } from '../pool/geometry.js';
import { Dirt, type Editor, type PoolSections, poolSectionsOf } from '../pool/layout.js';
import { SlabEdits } from './edits.js';
import { SlabFlags } from './slab-flags.js';

/**
 * Makes and dissolves slabs. Only the thread that is Editing a slab moves its chunks into or out of
 * None. It closes each by the same swap that an allocation would use, so one of the two loses.
 */
export class SlabTable {
  readonly geometry: Geometry;
  readonly sections: PoolSections;
  readonly pages: PageTable;
  readonly slabFlags: SlabFlags;
  readonly edits: SlabEdits;
  readonly chunks: Int32Array;
  private readonly heads: Int32Array;
  private readonly holder: number;

  constructor(
    ledger: Ledger,
    editor: Editor,
    private readonly wakeSignal = new WakeSignal(ledger.sections.signals, Signal.Wake),
  ) {
    this.geometry = new Geometry(ledger.maxBytes);
    this.sections = poolSectionsOf(ledger);
    this.chunks = ledger.sections.chunks;
    this.heads = this.sections.pages;
    this.holder = editor.holder;
    this.pages = new PageTable(this.sections, editor.holder, wakeSignal);
    this.slabFlags = new SlabFlags(this.sections, this.chunks, editor.seat);
    this.edits = new SlabEdits(this.sections.edits, editor);
  }

  /** Claims the pages for a slab, for `make`. Returns the head, or −1. */
  claim(shape: Shape): number {
    for (;;) {
      const head = this.pages.find(shape.pages);
      if (head < 0) return -1;
      if (this.claimAt(head, shape)) return head;
    }
  }

  claimAt(head: number, shape: Shape): boolean {
    this.edits.begin();
    if (this.pages.claim(head, shape.pages)) return true;
    this.edits.end();
    return false;
  }

  /** Makes a slab whose first chunk this thread holds. Returns whether its memory is still all zero. */
  make(head: number, shape: Shape): boolean {
    const { dirt, classes, purgedIn, wideRows } = this.sections;
    let isPristine = true;
    for (let page = head; page < head + shape.pages; page++) {
      if (dirt[page] !== Dirt.Clean) isPristine = false;
      else dirt[page] = Dirt.Dirty;
    }
    classes[head] = shape.sizeClass;
    if (shape.isWide) wideRows[head] = 1;
    if (purgedIn[head] !== 0) purgedIn[head] = 0;
    this.pages.count(shape.pages);
    storeWord(this.heads, head, word(PageState.Editing, this.holder));
    storeWord(this.chunks, shape.firstChunk(head), word(Chunk.Held, this.holder));
    this.open(head, shape, shape.free);
    this.edits.end();
    return isPristine;
  }

  /** Takes the slab at `head` for Editing, if it is open and of this shape. `open` ends that. */
  edit(head: number, shape: Shape): boolean {
    this.edits.begin();
    if (swap(this.heads, head, word(PageState.Open, shape.sizeClass), word(PageState.Editing, this.holder)))
      return true;
    this.edits.end();
    return false;
  }

  /** Gives each closed chunk the word `unused`, and the slab back to all. */
  open(head: number, shape: Shape, unused: number): void {
    const { chunks } = this;
    for (let chunk = shape.firstChunk(head), end = chunk + shape.chunks; chunk < end; chunk++) {
      if (chunks[chunk] === Chunk.None) storeWord(chunks, chunk, unused);
    }
    storeWord(this.heads, head, word(PageState.Open, shape.sizeClass));
    if (!this.slabFlags.hasUnused(head, shape)) return;
    this.slabFlags.noteFreed(head, shape);
    this.wakeSignal.fireIfAwaited();
  }

  readonly isEmptyAt = (head: number): boolean => {
    const seen = loadInOrder(this.heads, head);
    return (
      stateOf(seen) === PageState.Open && this.slabFlags.isEmpty(head, this.geometry.shapeOf(payloadOf(seen)))
    );
  };

  /** Dissolves the slab at `head` if it is open and empty. Returns the pages that this freed. */
  dissolve(head: number): number {
    if (!this.isEmptyAt(head)) return 0;
    const shape = this.shapeAt(head);
    if (!this.edit(head, shape)) return 0;
    const isClosed = this.closeAll(head, shape);
    if (isClosed) {
      storeWord(this.heads, head, word(PageState.Claimed, this.holder));
      const { dirt } = this.sections;
      for (let page = head; page < head + shape.pages; page++) dirt[page] = Dirt.JustFreed;
      this.pages.count(-shape.pages);
      this.pages.free(head);
    } else {
      this.sections.purgedIn[head] = 0;
      this.open(head, shape, shape.free);
    }
    this.edits.end();
    return isClosed ? shape.pages : 0;
  }

  /** Finishes or undoes the slab that a stopped thread was making or dissolving, if there is one. */
  recover(stopped: Editor): void {
    if (!this.edits.isUnderWay(stopped)) return;
    this.edits.begin();
    let pagesInSlabs = 0;
    for (let head = 0, top = this.pages.top; head < top; head++) {
      const seen = loadInOrder(this.heads, head);
      const state = stateOf(seen);
      const isTheirs =
        (state === PageState.Claimed || state === PageState.Editing) && payloadOf(seen) === stopped.holder;
      if (isTheirs && swap(this.heads, head, seen, word(state, this.holder))) {
        if (state === PageState.Claimed) this.pages.free(head);
        else this.open(head, this.shapeAt(head), this.shapeAt(head).free);
      }
      if (this.isHead(head)) pagesInSlabs += this.shapeAt(head).pages;
    }
    this.pages.repair(pagesInSlabs);
    this.edits.endFor(stopped);
    this.edits.end();
  }

  /** Whether a slab that may have chunks starts at this page. */
  isHead(page: number): boolean {
    return stateOf(this.heads[page]) >= PageState.Editing;
  }

  /** A slab's shape is sure only while one of the slab's chunks is live. */
  shapeAt(head: number): Shape {
    return this.geometry.shapeOf(this.sections.classes[head]);
  }

  /** The walk looks at every page, since a slab's length can change between reading it and using it. */
  forEach(visit: (head: number, shape: Shape) => void): void {
    for (let head = 0, top = this.pages.top; head < top; head++) {
      if (this.isHead(head)) visit(head, this.shapeAt(head));
    }
  }

  private closeAll(head: number, shape: Shape): boolean {
    const { chunks } = this;
    for (let chunk = shape.firstChunk(head), end = chunk + shape.chunks; chunk < end; chunk++) {
      const seen = chunks[chunk];
      if (!shape.isUnused(seen) || !swap(chunks, chunk, seen, Chunk.None)) return false;
    }
    return true;
  }
}
