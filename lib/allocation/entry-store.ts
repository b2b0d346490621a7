import { failure } from '../errors.js';
import { storeWord } from '../layout/atomics.js';
import { Global, Ledger, type LedgerSpec } from '../layout/ledger.js';
import { WordTable } from '../layout/word-table.js';
import { Chunk, isLive } from '../layout/words.js';
import { Region } from '../memory/region.js';
import type { Bounds } from '../ownership/bounds.js';
import { Lease } from '../ownership/lease.js';
import { Store } from '../ownership/store.js';
import { NO_SLABS, type Usage } from '../ownership/usage.js';
import { Counter, type Identity } from '../threads/seat-table.js';
import { RETURNED_WORDS } from './returned-flags.js';

export const MAX_ENTRIES = 2 ** 22;
export const ENTRY_PLAN = {
  sizes: [Int32Array, MAX_ENTRIES],
  returned: [Int32Array, RETURNED_WORDS],
} as const;

export function createEntryLedger(spec: Pick<LedgerSpec, 'kind' | 'name' | 'leakDetection'>): Ledger {
  return Ledger.create({ ...spec, maxBytes: 0, chunks: MAX_ENTRIES, extraPlan: ENTRY_PLAN });
}

/** A store whose memory comes from elsewhere. A chunk is an entry in a table: a word and a size. */
export abstract class EntryStore extends Store {
  readonly pool = undefined;
  private readonly entries: WordTable;
  private readonly sizes: Int32Array;

  constructor(ledger: Ledger, identity: Identity) {
    super(ledger, identity);
    this.entries = new WordTable(this.chunks, ledger.sections.globals, Global.Entries);
    this.sizes = ledger.extraSections(ENTRY_PLAN).sizes;
  }

  /** No chunk at or past this index has ever been used. */
  protected get extent(): number {
    return this.entries.extent();
  }

  classSizeOf(size: number): number {
    return size <= 64 ? 64 : 2 ** (32 - Math.clz32(size - 1));
  }

  sizeOf(chunk: number): number {
    return this.sizes[chunk];
  }

  forEachLive(visit: (chunk: number, seen: number, size: number) => void): void {
    for (let chunk = 0, { extent } = this; chunk < extent; chunk++) {
      const seen = this.chunks[chunk];
      if (isLive(seen)) visit(chunk, seen, this.sizes[chunk]);
    }
  }

  usage(): Usage {
    let liveBuffers = 0;
    let liveBytes = 0;
    this.forEachLive((_chunk, _seen, size) => {
      liveBuffers++;
      liveBytes += size;
    });
    return { liveBuffers, liveBytes, queuedChunks: 0, ...NO_SLABS };
  }

  repairChunks(holder: number): void {
    if (holder !== this.threads.holder) this.forEachLive((chunk, seen) => this.reclaim(chunk, seen, holder));
  }

  leaseOn(chunk: number, memory: SharedArrayBuffer, { offset, capacity }: Bounds): Lease {
    return new Lease(this, chunk, new Region(memory, offset, capacity), 0, capacity);
  }

  protected claimEntry(size: number): number {
    const chunk = this.entries.claim(this.held);
    if (chunk < 0) {
      throw failure('ERR_LIMIT_REACHED', `${this.label} has ${MAX_ENTRIES} buffers live. Release some.`);
    }
    this.sizes[chunk] = size;
    this.threads.counters[Counter.NetBytes] += size;
    return chunk;
  }

  protected clearEntry(chunk: number): void {
    this.threads.counters[Counter.NetBytes] -= this.sizes[chunk];
    storeWord(this.chunks, chunk, Chunk.None);
    this.entries.hint(chunk);
  }
}
