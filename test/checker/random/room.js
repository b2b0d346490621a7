/**
 * Judges refusals from the words of the pages and chunks alone. Room counts only if it lay still for
 * the whole call: no other thread's unfinished call has written to its pages, and none has since.
 */
const [FREE_PAGE, OPEN] = [0, 4];

export class Room {
  constructor(actor, firstPage, endPage) {
    Object.assign(this, { actor, firstPage, endPage });
    const { stage, turns } = actor;
    this.pages = stage.table(endPage - firstPage, 'writers', 'writtenAt');
    turns.onWrite = (words, index) => {
      const { chunks } = stage.ledger.sections;
      if (words.buffer !== chunks.buffer) return;
      if (words.byteOffset === chunks.byteOffset) this.#touch(stage.geometry.headOf(index));
      else if (words.byteOffset === stage.sections.pages.byteOffset) this.#touch(index);
    };
  }

  /** Call when a thread's call has ended, or it has been recovered. */
  settle(id) {
    const { writers, writtenAt } = this.pages;
    for (const [row, bits] of writers.entries()) {
      if ((bits & (1 << id)) === 0) continue;
      writers[row] &= ~(1 << id);
      writtenAt[row] = this.actor.turns.clock;
    }
  }

  hasBeenThere(size, since) {
    const { code, geometry, sections, ledger } = this.actor.stage;
    const wanted = geometry.shapeOf(code.sizeClassOf(size));
    for (let page = this.firstPage, run = 0; page < this.endPage; ) {
      const seen = sections.pages[page];
      const shape = (seen & 7) === OPEN ? geometry.shapeOf(seen >> 3) : undefined;
      const end = page + (shape?.pages ?? 1);
      const first = shape?.firstChunk(page);
      const unused =
        shape &&
        ledger.sections.chunks.subarray(first, first + shape.chunks).filter((it) => shape.isUnused(it));
      const isStill = this.#isStill(page, end, since);
      if (isStill && shape === wanted && unused.length > 0) return true;
      run =
        isStill && (seen === FREE_PAGE || (shape && unused.length === shape.chunks)) ? run + end - page : 0;
      if (run >= wanted.pages) return true;
      page = end;
    }
    return false;
  }

  #isStill(start, end, since) {
    const { writers, writtenAt } = this.pages;
    for (let row = start - this.firstPage; row < end - this.firstPage; row++) {
      if ((writers[row] & ~(1 << this.actor.id)) !== 0 || writtenAt[row] > since) return false;
    }
    return true;
  }

  #touch(page) {
    if (page >= this.firstPage && page < this.endPage)
      this.pages.writers[page - this.firstPage] |= 1 << this.actor.id;
  }
}
