import { NO_ENTRY, type ReferenceEntry, type ReferenceKind, type ReferenceTable } from './reference-table.js';

/** The site of an allocation or a reference that has no stack. */
export const UNTRACKED = -1;

export interface SiteSource {
  /** The user's line now, or `UNTRACKED`. `earlier` is how many the lease has asked for. It runs users' code. */
  referenceSite(earlier: number, siteText?: string): number;
}

/**
 * A tracked lease's entries in the reference table, by the buffer or component that owns each.
 * It keeps no owner alive, so it can still be read once the lease has been collected.
 */
export class LeaseReferences {
  private byOwner: WeakMap<object, number[]> | undefined = undefined;
  private entries: Set<number> | undefined = undefined;
  private asked = 0;

  constructor(
    private readonly source: SiteSource,
    private readonly table: ReferenceTable,
    private readonly chunk: number,
  ) {}

  /** Like `note`, with one stack for a run of new owners, which users' code cannot yet reach. */
  static noteEach<Owner extends object>(
    owners: Owner[],
    kind: ReferenceKind,
    referencesOf: (owner: Owner) => LeaseReferences | undefined,
  ): void {
    let source: SiteSource | undefined;
    let site = UNTRACKED;
    for (const owner of owners) {
      const references = referencesOf(owner);
      if (references === undefined) continue;
      if (references.source !== source) site = references.source.referenceSite(references.asked++);
      source = references.source;
      references.add(owner, site, kind);
    }
  }

  /**
   * Records that the user's line took a reference through `owner`. A stack is formatted by users'
   * code, which may release or resize anything, so call this only where every object is whole.
   */
  note(owner: object, kind: ReferenceKind, isHeld?: () => boolean, siteText?: string): void {
    const site = this.source.referenceSite(this.asked++, siteText);
    if (isHeld?.() !== false) this.add(owner, site, kind);
  }

  /** A buffer that has grown into this lease keeps the sites that it had in its last. */
  inherit(owner: object, last: LeaseReferences | undefined): void {
    if (last?.table !== this.table) return;
    for (const entry of last.byOwner?.get(owner) ?? []) {
      const { site, kind } = this.table.read(entry);
      this.add(owner, site, kind);
    }
  }

  /** Call before `owner` gives up its last reference. */
  drop(owner: object): void {
    if (!this.entries?.size) return;
    const own = this.byOwner?.get(owner);
    while (own?.length) this.remove(own.pop() as number);
  }

  /** Call before the lease's hold ends. */
  dropAll(): void {
    if (this.entries === undefined) return;
    this.byOwner = undefined;
    for (const entry of this.entries) this.remove(entry);
  }

  list(): ReferenceEntry[] {
    return Array.from(this.entries ?? [], (entry) => this.table.read(entry));
  }

  private add(owner: object, site: number, kind: ReferenceKind): void {
    if (site === UNTRACKED) return;
    // An object is made once, but nobody can say which of its acquires a release undoes.
    if (kind !== 'acquired') this.drop(owner);
    this.byOwner ??= new WeakMap();
    this.entries ??= new Set();
    const own = this.byOwner.get(owner) ?? [];
    const isSame = (known: ReferenceEntry): boolean => known.site === site && known.kind === kind;
    if (own.some((entry) => isSame(this.table.read(entry)))) return;
    const entry = this.table.add(this.chunk, site, kind);
    if (entry === NO_ENTRY) return;
    this.entries.add(entry);
    own.push(entry);
    this.byOwner.set(owner, own);
  }

  /** Forgotten first: after an exception, a second removal could take another thread's entry. */
  private remove(entry: number): void {
    if (this.entries?.delete(entry)) this.table.remove(entry);
  }
}
