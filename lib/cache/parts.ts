import { Changes } from './changes.js';
import { Loader } from './loads/loader.js';
import { Notes } from './loads/notes.js';
import { Reader } from './reader.js';
import { Evictor } from './room/evictor.js';
import { Fit } from './room/fit.js';
import { Mover } from './room/mover.js';
import { Reaper } from './room/reaper.js';
import type { CacheTable } from './table/table.js';
import { Writer } from './writer.js';

/** One thread's view of a cache. Each part uses only those before it. */
export class CacheParts {
  readonly evictor: Evictor;
  readonly mover: Mover;
  readonly reaper: Reaper;
  readonly reader: Reader;
  readonly writer: Writer;
  readonly changes: Changes;
  readonly notes: Notes;
  readonly loader: Loader;

  constructor(readonly table: CacheTable) {
    const fit = new Fit(table);
    this.evictor = new Evictor(table, fit);
    this.mover = new Mover(table, this.evictor);
    this.reaper = new Reaper(table, this.evictor);
    this.reader = new Reader(table, this.evictor);
    this.writer = new Writer(table, fit, this.evictor, this.mover);
    this.changes = new Changes(table, this.reader, this.writer, this.evictor);
    this.notes = new Notes(table, fit, this.reader, this.writer, this.changes);
    this.loader = new Loader(table, this.reader, this.writer, this.notes);
  }
}
