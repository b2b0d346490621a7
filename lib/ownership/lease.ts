import type { Region } from '../memory/region.js';

export const enum Absent {
  Record = -1,
  Chunk = -1,
}

/** Where a lease goes when its last buffer is released. */
export interface Recycler<Owner> {
  /** Absent for heap and wrapped memory. */
  readonly store: Owner | undefined;
  end(lease: Lease<Owner>): void;
}

/** What is needed to end a lease's hold after the lease itself has been collected. */
export interface Hold {
  chunk: number;
  record: number;
}

export interface LeakWatch<Owner> extends Hold {
  /** Absent while the lease is waiting to be used again. */
  store: Owner | undefined;
}

/**
 * One thread's hold on one chunk. References within a thread are plain counts, so shared memory is
 * touched only when a lease begins and ends.
 *
 *   buffer (2 references) --.
 *   slice  (1 reference)  --+--> lease (2 buffers) --> the chunk's word, or a record of the chunk
 */
export class Lease<Owner> implements Hold {
  buffers = 0;
  record: number = Absent.Record;
  /** Set while the garbage collector is watching this lease. */
  leakWatch: LeakWatch<Owner> | undefined = undefined;
  /** The allocating thread, if the lease came from a handle. */
  allocatedBy = -1;

  constructor(
    readonly recycler: Recycler<Owner>,
    public chunk: number,
    public region: Region,
    readonly offset: number,
    public size: number,
  ) {}
}
