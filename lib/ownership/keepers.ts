/** A kill spoils the count of one chunk, so this many notes come only from chunks that are long gone. */
const MAX_CHUNKS = 2 ** 16;

/**
 * For each uncounted chunk, the records that this thread last saw keeping it. While one of them still does, a release
 * needs no search. So a chunk is searched again only when all who held it at the last search have gone.
 */
export class Keepers {
  private readonly byChunk = new Map<number, number[]>();

  of(chunk: number): number[] {
    return this.byChunk.get(chunk) ?? [];
  }

  /** For a cache's reader, which names the same record each time. */
  noteOne(chunk: number, record: number): void {
    if (this.of(chunk)[0] !== record) this.note(chunk, [record]);
  }

  note(chunk: number, records: number[]): void {
    if (this.byChunk.size >= MAX_CHUNKS) this.byChunk.clear();
    if (records.length === 0) this.byChunk.delete(chunk);
    else this.byChunk.set(chunk, records);
  }
}
