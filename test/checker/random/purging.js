/** The home thread purges, with pages of 64 bytes that are zeroed in place of a system call. */

export class Purging {
  constructor(actor) {
    this.actor = actor;
    this.moves = actor.isHome ? [() => this.#pass(0), () => this.#pass(0), () => this.#pass(1)] : [];
  }

  join() {
    const { stage, turns, isHome } = this.actor;
    if (!isHome) return;
    const pageBytes = 64;
    this.now = 0;
    this.sweep = new stage.code.Sweep(stage.ledger);
    this.system = {
      pageBytes,
      within: (_memory, start, end) => [Math.ceil(start / pageBytes) * pageBytes, end - (end % pageBytes)],
      discard(memory, from, to) {
        turns.point();
        if (turns.below(8) === 0) return false;
        stage.count('purges');
        new Uint8Array(memory, from, to - from).fill(0);
        return true;
      },
    };
  }

  #pass(delay) {
    this.now++;
    for (const _ of this.sweep.pass(this.system, this.actor.stage.memory.pool, this.now, this.now - delay));
  }
}
