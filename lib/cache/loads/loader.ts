/** `fetch`: of all the calls in the process that miss a key, one runs its `load`, and the others wait for that. */
import { SimpleAllocator } from '../../../allocators/simple.js';
import { coreOf } from '../../allocation/core.js';
import { unlessFull } from '../../allocation/refusal.js';
import { type CopySource, copyInto } from '../../buffer/copy-source.js';
import { IoBuffer } from '../../buffer/io-buffer.js';
import { Flag } from '../../buffer/reference.js';
import { aborted } from '../../errors.js';
import { onAbort } from '../../runtime/abort.js';
import { now } from '../../runtime/clock.js';
import { AT_ONCE, type CacheEntryOptions, checkEntryOptions, lifeOf, termsOf } from '../options.js';
import type { Reader } from '../reader.js';
import { Kind } from '../table/cost.js';
import type { Note, Seen } from '../table/entries.js';
import { MAX_KEY_LENGTH } from '../table/layout.js';
import { type CacheTable, Count } from '../table/table.js';
import { type Item, Outcome, type Writer } from '../writer.js';
import { type Notes, OVERTAKEN } from './notes.js';
import { Waits } from './waits.js';

type Loaded = CopySource | undefined;
export type Load = (entry: {
  readonly key: string;
  ttlMs: number;
  pin: boolean;
}) => Loaded | PromiseLike<Loaded>;

/** One call of `fetch`, with its options checked. */
export interface Call {
  readonly key: string;
  readonly load: Load;
  readonly options: CacheEntryOptions;
  readonly refreshAheadMs: number;
  readonly takeOverMs: number;
  readonly signal: AbortSignal | undefined;
}

/** A load on this thread. If it ends with no value, `outcome` returns or throws as it did, for the calls here that waited. */
interface Flight {
  outcome?: () => undefined;
}

let overflow: SimpleAllocator | undefined;

export class Loader {
  /** By the turn of each load. */
  private readonly flights = new Map<number, Flight>();
  private readonly waits: Waits;

  constructor(
    private readonly table: CacheTable,
    private readonly reader: Reader,
    private readonly writer: Writer,
    private readonly notes: Notes,
  ) {
    this.waits = new Waits(table.store);
  }

  fetch(call: Call): IoBuffer | Promise<IoBuffer | undefined> {
    const { key, signal } = call;
    if (signal?.aborted) throw aborted(signal);
    if (key.length > MAX_KEY_LENGTH) {
      this.table.counts[Count.Misses]++;
      return abortable(this.load(call, undefined), signal);
    }
    const present = this.reader.get(key);
    if (present === undefined) return abortable(this.waitOrLoad(call), signal);
    if (call.refreshAheadMs === 0) return present;
    let note: Note | undefined;
    try {
      note = this.beginRefresh(call);
    } catch (error) {
      present.release();
      throw error;
    }
    if (note === undefined) return present;
    present.release();
    return abortable(this.refresh(call, note), signal);
  }

  private async waitOrLoad(call: Call): Promise<IoBuffer | undefined> {
    const { key, takeOverMs, signal } = call;
    const { reader, notes } = this;
    let awaited: Note | undefined;
    while (!signal?.aborted) {
      const seen = reader.look(key);
      if (seen?.bounds !== undefined) {
        const value = reader.borrow(seen);
        if (value !== undefined) return value;
      } else if (
        this.isAwaitable(seen, takeOverMs) &&
        !(awaited !== undefined && notes.hasPassed(awaited.turn))
      ) {
        awaited = seen.note;
        const flight = this.flights.get(awaited.turn);
        await this.waitFor(call, seen.hash, awaited);
        this.table.checkNotDestroyed();
        if (flight?.outcome !== undefined) return flight.outcome();
      } else {
        const note = notes.begin(key, seen, takeOverMs);
        if (note !== OVERTAKEN) return this.load(call, note);
      }
    }
    return undefined;
  }

  private isAwaitable(seen: Seen | undefined, takeOverMs: number): seen is Seen & { note: Note } {
    return seen?.note !== undefined && now() < this.notes.dueAt(seen.note, takeOverMs);
  }

  private waitFor({ key, takeOverMs, signal }: Call, hash: number, note: Note): Promise<void> {
    const { table } = this;
    const isOver = (): boolean => {
      const seen = table.see(key);
      return table.isDestroyed || seen?.note?.turn !== note.turn || !this.isAwaitable(seen, takeOverMs);
    };
    return this.waits.wait(hash, isOver, note.beganAt + takeOverMs, signal);
  }

  /** Gives nothing unless this call is the one to load a present key again. */
  private beginRefresh({ key, refreshAheadMs, takeOverMs }: Call): Note | undefined {
    for (;;) {
      const seen = this.reader.look(key);
      if (seen?.bounds === undefined || seen.expiresAt - now() >= refreshAheadMs) return undefined;
      const note = this.isAwaitable(seen, takeOverMs) ? undefined : this.notes.begin(key, seen, takeOverMs);
      if (note !== OVERTAKEN) return note;
    }
  }

  private async refresh(call: Call, note: Note): Promise<IoBuffer | undefined> {
    try {
      return (await this.load(call, note)) ?? this.presentValue(call.key);
    } catch (error) {
      const value = this.presentValue(call.key);
      if (value === undefined) throw error;
      return value;
    }
  }

  private presentValue(key: string): IoBuffer | undefined {
    for (;;) {
      const seen = this.reader.look(key);
      if (seen?.bounds === undefined) return undefined;
      const value = this.reader.borrow(seen);
      if (value !== undefined) return value;
    }
  }

  /** With no note, the load is this call's alone, and is not stored. */
  private async load(
    { key, load, options, signal }: Call,
    note: Note | undefined,
  ): Promise<IoBuffer | undefined> {
    const flight: Flight = {};
    const fail = (outcome: Flight['outcome']): void => {
      if (note !== undefined && this.notes.end(key, note, false)) flight.outcome = outcome;
    };
    const { ttlMs: usualMs } = this.table.layout;
    let { ttlMs } = options;
    const entry = {
      key,
      // Until it is given, it follows the pin, as that of a `set` does.
      get ttlMs(): number {
        return lifeOf({ ttlMs, pin: entry.pin }, usualMs);
      },
      set ttlMs(value) {
        ttlMs = value;
      },
      pin: options.pin ?? false,
    };
    let loaded: Loaded;
    try {
      if (note !== undefined) this.flights.set(note.turn, flight);
      loaded = await load(entry);
      this.table.checkNotDestroyed();
      if (loaded === undefined) return void fail(() => undefined);
      const terms = termsOf(checkEntryOptions({ ttlMs, pin: entry.pin }), usualMs);
      return this.keep(this.writer.itemOf(key, loaded, terms, true), note);
    } catch (error) {
      // If `load` overflowed the stack, the note could not be ended until that has unwound.
      await undefined;
      const rethrow = (): never => {
        throw error;
      };
      // An aborted call's failure may be only its abort, which is no other call's.
      fail(signal?.aborted ? undefined : rethrow);
      throw error;
    } finally {
      if (note !== undefined) this.flights.delete(note.turn);
      if (loaded instanceof IoBuffer) loaded._dispose();
    }
  }

  /** Stores a loaded value if it may, and returns the caller's buffer of it. */
  private keep(item: Item, note: Note | undefined): IoBuffer {
    const { writer, notes } = this;
    const isWanted = note !== undefined && item.expiresAt !== AT_ONCE && notes.stands(item.key, note);
    const mayFit = isWanted && writer.mayFit(item);
    let value = item.isKept ? (item.source as IoBuffer).slice() : mayFit ? writer.copyOf(item) : undefined;
    try {
      const isExpected = (old: number): boolean => this.table.entries.noteIdOf(old) === note?.id;
      const outcome =
        mayFit && value !== undefined ? writer.put(item, value, false, isExpected) : Outcome.NoRoom;
      if (isWanted && outcome === Outcome.NoRoom && item.kind === Kind.Pinned)
        throw writer.refusalOf(item, 'It is to be pinned, so the key stays as it was.');
      if (note !== undefined && outcome === Outcome.NoRoom) notes.end(item.key, note, true);
      value ??= this.unstoredCopyOf(item);
      const own = value.slice();
      own._flags |= Flag.ReadOnly;
      return own;
    } finally {
      value?.release();
    }
  }

  /** It evicts nothing. */
  private unstoredCopyOf({ source, length }: Item): IoBuffer {
    const buffer = unlessFull(() => coreOf(this.table.store.owner as object).tryAllocate(length));
    if (buffer !== undefined) return copyInto(buffer, source, length);
    overflow ??= new SimpleAllocator({ name: 'unstored values of caches' });
    return overflow.from(source);
  }
}

/** An abort rejects at once, and the value is released when it comes. */
function abortable(
  work: Promise<IoBuffer | undefined>,
  signal: AbortSignal | undefined,
): Promise<IoBuffer | undefined> {
  if (signal === undefined) return work;
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(aborted(signal));
    const stopListening = signal.aborted ? void abort() : onAbort(signal, abort);
    void work
      .then((value) => (signal.aborted ? value?.release() : resolve(value)), reject)
      .finally(stopListening);
  });
}
