/**
 * Where the references to tracked chunks were taken, in shared memory, so that any thread can read
 * those of a blocked one. An entry's word is the truth about it, and names its holder:
 *
 *   Unused --claim--> Writing --fields written--> Written --release, or recovery--> Unused
 *
 * An entry goes before the hold that it describes, in a release and in recovery alike, so none
 * outlives its allocation. Nothing is ever freed or kept on the strength of an entry.
 */
import { loadWord, storeWord, swap } from '../layout/atomics.js';
import { Global, type Ledger, REFERENCE_FIELDS } from '../layout/ledger.js';
import { WordTable } from '../layout/word-table.js';
import { payloadOf, stateOf, word } from '../layout/words.js';

/** Most telling first: a buffer that was received and then acquired is kept by the `acquire`. */
export const REFERENCE_KINDS = ['acquired', 'derived', 'component', 'received'] as const;
export type ReferenceKind = (typeof REFERENCE_KINDS)[number];

export interface ReferenceEntry {
  chunk: number;
  /** The chunk's trace. A reader may be overtaken by a release and the chunk's next allocation. */
  trace: number;
  site: number;
  kind: ReferenceKind;
  holder: number;
}

export const NO_ENTRY = -1;

const enum State {
  Unused,
  Writing,
  Written,
}

const enum Field {
  Chunk,
  Trace,
  SiteAndKind,
}

/** Finding the table full takes a scan of it, so this many further entries are refused unseen. */
const REFUSALS_PER_SCAN = 1024;

export class ReferenceTable {
  private readonly words: Int32Array;
  private readonly fields: Float64Array;
  private readonly table: WordTable;
  private refusalsLeft = 0;

  constructor(
    private readonly ledger: Ledger,
    private readonly holder: number,
  ) {
    this.words = ledger.sections.references;
    this.fields = ledger.sections.referenceFields;
    this.table = new WordTable(this.words, ledger.sections.globals, Global.References);
  }

  /** Returns the entry, or `NO_ENTRY` if the table is full. This thread must hold the chunk. */
  add(chunk: number, site: number, kind: ReferenceKind): number {
    const entry = this.claim();
    if (entry === NO_ENTRY) return entry;
    const at = entry * REFERENCE_FIELDS;
    this.fields[at + Field.Chunk] = chunk;
    this.fields[at + Field.Trace] = this.ledger.sections.traces[chunk];
    this.fields[at + Field.SiteAndKind] = site * REFERENCE_KINDS.length + REFERENCE_KINDS.indexOf(kind);
    storeWord(this.words, entry, word(State.Written, this.holder));
    return entry;
  }

  remove(entry: number): void {
    storeWord(this.words, entry, State.Unused);
    this.table.hint(entry);
    this.refusalsLeft = 0;
  }

  /** Removes a stopped thread's entries. Any number of threads may do so at once. */
  removeAllOf(dead: number): void {
    for (let entry = 0, extent = this.table.extent(); entry < extent; entry++) {
      const seen = this.words[entry];
      if (seen !== State.Unused && payloadOf(seen) === dead) swap(this.words, entry, seen, State.Unused);
    }
  }

  read(entry: number): ReferenceEntry {
    const at = entry * REFERENCE_FIELDS;
    const siteAndKind = this.fields[at + Field.SiteAndKind];
    return {
      chunk: this.fields[at + Field.Chunk],
      trace: this.fields[at + Field.Trace],
      site: Math.floor(siteAndKind / REFERENCE_KINDS.length),
      kind: REFERENCE_KINDS[siteAndKind % REFERENCE_KINDS.length],
      holder: payloadOf(this.words[entry]),
    };
  }

  forEach(visit: (entry: ReferenceEntry) => void): void {
    for (let entry = 0, extent = this.table.extent(); entry < extent; entry++) {
      if (this.words[entry] === State.Unused) continue;
      const seen = loadWord(this.words, entry);
      if (stateOf(seen) !== State.Written) continue;
      const fields = this.read(entry);
      if (loadWord(this.words, entry) === seen && fields.holder === payloadOf(seen)) visit(fields);
    }
  }

  private claim(): number {
    if (this.refusalsLeft > 0) {
      this.refusalsLeft--;
      return NO_ENTRY;
    }
    const entry = this.table.claim(word(State.Writing, this.holder));
    if (entry >= 0) return entry;
    this.refusalsLeft = REFUSALS_PER_SCAN;
    storeWord(this.ledger.sections.globals, Global.SitesRefused, 1);
    return NO_ENTRY;
  }
}
