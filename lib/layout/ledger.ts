/**
 * An allocator's bookkeeping: one SharedArrayBuffer, apart from users' bytes. It is reserved whole
 * and touched as it is used.
 *
 *   section         holds                                  written by
 *   facts           what never changes                     the creator, before anyone else sees it
 *   name            the allocator's name, as UTF-16        the same
 *   signals         disposed, and the wake signal          anyone, atomically  (wake-signal.ts)
 *   globals         how far each table has grown, clocks   anyone, atomically
 *   names           how many channels and caches were made anyone, atomically
 *   attachedSignals those of channels and caches           anyone, atomically
 *   seats           one word for each thread               anyone, atomically  (threads/seat-table.ts)
 *   lineages        each seated thread's ancestors         the seat's thread
 *   counters        running totals for each seat           the seat's thread
 *   chunks          one word for each chunk                anyone, atomically  (words.ts)
 *   traces          where and when a chunk was allocated   the chunk's only holder
 *   chunkTickets    each chunk's last serial and sender    the same            (ownership/tickets.ts)
 *   entryHints      a cache's entry that has each chunk    anyone              (cache/room/mover.ts)
 *   sending         the chunk that each seat is queueing   the seat's thread
 *   records         one word for each hold or ticket       anyone, atomically  (ownership/record-table.ts)
 *   recordFields    what each record stands for            the thread that has it Busy
 *   references      where tracked references were taken    their holder        (ownership/reference-table.ts)
 *   sites           stack texts, append-only               anyone              (stats/site-table.ts)
 *
 * A strategy's own sections follow these.
 */

import { threadId } from 'node:worker_threads';
import { reserveShared } from '../memory/shared.js';
import { now } from '../runtime/clock.js';
import { uniqueId } from '../runtime/unique-id.js';
import { bytesOf, layOut, type Plan, type Sections } from './sections.js';

/** Raise this with any change to a ledger, a handle, or the protocol on them. */
export const LAYOUT_VERSION = 5;

export const MAX_THREADS = 1024;
export const MAX_RECORDS = 2 ** 21;
export const MAX_SITES = 4096;
export const MAX_REFERENCES = 2 ** 16;
export const MAX_NAME_LENGTH = 1024;
export const SITE_TEXT_BYTES = 4 * 2 ** 20;
export const LINEAGE_FIELDS = 32;
export const COUNTER_FIELDS = 16;
export const CHUNK_TICKET_FIELDS = 2;
export const RECORD_FIELDS = 12;
export const REFERENCE_FIELDS = 3;
export const LINE_WORDS = 16;

export const KINDS = ['simple', 'cached', 'custom'] as const;
export type Kind = (typeof KINDS)[number];
export const LEAK_DETECTIONS = ['off', 'sampled', 'all'] as const;
/** How many allocations have their stack recorded. */
export type LeakDetection = (typeof LEAK_DETECTIONS)[number];

const enum Fact {
  Magic,
  Id,
  Kind,
  LeakDetection,
  MaxBytes,
  Chunks,
  Creator,
  CreatedAt,
  PurgeAfterMs,
  BroughtAt,
  NameLength,
  Count,
}

/** Read at every allocation and release, so kept away from words that change often. */
export const enum Signal {
  Disposed,
  Wake,
  Count,
}

/** Where each kind of attachment's wake signal starts. They are in the ledger so that recovery can fire them. */
export const enum Attached {
  Channels = 0,
  Loads = 64,
  Expiry = 128,
  Count,
}

/** All channels share this many signals, and all keys that are being loaded as many. */
export const SHARED_SIGNALS = Attached.Loads - Attached.Channels;

export const enum Global {
  Seats,
  Records,
  Entries,
  Version,
  SiteText,
  SitesRefused,
  References,
  Count,
}

const MAGIC = 0x51ab_0000 + LAYOUT_VERSION;

export interface LedgerSpec {
  kind: Kind;
  name: string;
  leakDetection: LeakDetection;
  maxBytes: number;
  purgeAfterMs?: number;
  broughtAt?: number;
  chunks: number;
  extraPlan: Plan;
}

function planFor(kind: Kind, chunks: number) {
  return {
    facts: [Float64Array, Fact.Count],
    name: [Uint8Array, 2 * MAX_NAME_LENGTH],
    signals: [Int32Array, Signal.Count],
    globals: [Int32Array, Global.Count],
    names: [BigInt64Array, 1],
    attachedSignals: [Int32Array, Attached.Count * LINE_WORDS],
    seats: [Int32Array, MAX_THREADS],
    lineages: [Float64Array, MAX_THREADS * LINEAGE_FIELDS],
    counters: [Float64Array, MAX_THREADS * COUNTER_FIELDS],
    chunks: [Int32Array, chunks],
    traces: [Float64Array, chunks],
    // Only a cached allocator has channels and caches.
    entryHints: [Int32Array, kind === 'cached' ? chunks : 0],
    chunkTickets: [Int32Array, kind === 'cached' ? chunks * CHUNK_TICKET_FIELDS : 0],
    sending: [Int32Array, MAX_THREADS * LINE_WORDS],
    records: [Int32Array, MAX_RECORDS],
    recordFields: [Int32Array, MAX_RECORDS * RECORD_FIELDS],
    references: [Int32Array, MAX_REFERENCES],
    referenceFields: [Float64Array, MAX_REFERENCES * REFERENCE_FIELDS],
    sites: [Int32Array, MAX_SITES],
    siteText: [Uint8Array, SITE_TEXT_BYTES],
  } as const;
}

export class Ledger {
  readonly sections: Sections<ReturnType<typeof planFor>>;
  readonly id: number;
  readonly kind: Kind;
  readonly name: string;
  readonly leakDetection: LeakDetection;
  readonly maxBytes: number;
  readonly creator: number;
  readonly createdAt: number;
  readonly purgeAfterMs: number;
  /** Whether the pool is memory that the user brought, and where in its SharedArrayBuffer it starts. */
  readonly isBrought: boolean;
  readonly poolStart: number;

  static create(spec: LedgerSpec): Ledger {
    const plan = planFor(spec.kind, spec.chunks);
    const memory = reserveShared(bytesOf(plan) + bytesOf(spec.extraPlan));
    const { facts, name } = layOut(plan, memory, 0);
    facts[Fact.Magic] = MAGIC;
    facts[Fact.Id] = uniqueId();
    facts[Fact.Kind] = KINDS.indexOf(spec.kind);
    facts[Fact.LeakDetection] = LEAK_DETECTIONS.indexOf(spec.leakDetection);
    facts[Fact.MaxBytes] = spec.maxBytes;
    facts[Fact.Chunks] = spec.chunks;
    facts[Fact.Creator] = threadId;
    facts[Fact.CreatedAt] = now();
    facts[Fact.PurgeAfterMs] = spec.purgeAfterMs ?? Number.POSITIVE_INFINITY;
    facts[Fact.BroughtAt] = spec.broughtAt ?? -1;
    facts[Fact.NameLength] = spec.name.length;
    name.set(Buffer.from(spec.name, 'utf16le'));
    return new Ledger(memory);
  }

  /** Each message brings a new wrapper for the same memory, so only this can identify a ledger. */
  static idOf(memory: SharedArrayBuffer): number | undefined {
    if (memory.byteLength < 8 * Fact.Count) return undefined;
    const facts = new Float64Array(memory, 0, Fact.Count);
    return facts[Fact.Magic] === MAGIC ? facts[Fact.Id] : undefined;
  }

  constructor(readonly memory: SharedArrayBuffer) {
    const facts = new Float64Array(memory, 0, Fact.Count);
    this.id = facts[Fact.Id];
    this.kind = KINDS[facts[Fact.Kind]];
    this.sections = layOut(planFor(this.kind, facts[Fact.Chunks]), memory, 0);
    this.name = Buffer.from(this.sections.name.subarray(0, 2 * facts[Fact.NameLength])).toString('utf16le');
    this.leakDetection = LEAK_DETECTIONS[facts[Fact.LeakDetection]];
    this.maxBytes = facts[Fact.MaxBytes];
    this.creator = facts[Fact.Creator];
    this.createdAt = facts[Fact.CreatedAt];
    this.purgeAfterMs = facts[Fact.PurgeAfterMs];
    this.isBrought = facts[Fact.BroughtAt] >= 0;
    this.poolStart = Math.max(facts[Fact.BroughtAt], 0);
  }

  /** Whether any buffer has ever been shared. */
  get hasRecords(): boolean {
    return this.sections.globals[Global.Records] > 0;
  }

  /** The sections that the strategy asked for, which follow the common ones. */
  extraSections<P extends Plan>(plan: P): Sections<P> {
    return layOut(plan, this.memory, bytesOf(planFor(this.kind, this.sections.chunks.length)));
  }
}
