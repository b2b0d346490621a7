/** Gives pages back to the system, through koffi's native module, on Linux. */

import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { isMainThread } from 'node:worker_threads';
import { reserveShared } from './shared.js';

/** The system's pages under a SharedArrayBuffer. Places are offsets into it. */
export interface SystemPages {
  readonly pageBytes: number;
  /** The whole pages between two places. `to` is no more than `from` if there are none. */
  within(memory: SharedArrayBuffer, start: number, end: number): [from: number, to: number];
  /** Returns whether those pages are now zero, and not resident. */
  discard(memory: SharedArrayBuffer, from: number, to: number): boolean;
}

interface Koffi {
  load(path: null): { func(declaration: string): (...args: number[]) => number };
  address(view: Uint8Array): bigint;
}

/** The package `koffi` only picks this one, and has an install script that npm warns about. */
const KOFFI = `@koromix/koffi-linux-${process.arch}`;
const MADV_DONTNEED = 4;
/** On other systems the same advice does not promise zeros. */
export const MAY_PURGE = process.platform === 'linux' && process.versions.deno === undefined;

let loaded: SystemPages | undefined;
let hasTried = false;

/** Only on the main thread: a worker that is terminated while it loads koffi aborts the process. */
export function systemPages(): SystemPages | undefined {
  if (hasTried || !MAY_PURGE || !isMainThread) return loaded;
  loaded = tryLoading();
  hasTried = true;
  return loaded;
}

/** What can be known without loading koffi. */
export function mayHaveSystemPages(): boolean {
  const flags = [...process.execArgv, ...(process.env.NODE_OPTIONS?.split(' ') ?? [])];
  const isForbidden =
    flags.includes('--no-addons') || ('permission' in process && !flags.includes('--allow-addons'));
  try {
    return MAY_PURGE && !isForbidden && koffiFolder() !== '';
  } catch {
    return false;
  }
}

function koffiFolder(): string {
  return dirname(createRequire(import.meta.url).resolve(KOFFI));
}

/** The build for the other libc may load too, where both are installed, and then crash. */
function koffiBuild(): string {
  return `${isMusl() ? 'musl' : 'linux'}_${process.arch}/koffi.node`;
}

function isMusl(): boolean {
  try {
    return readFileSync('/proc/self/maps', 'latin1').includes('/ld-musl-');
  } catch {
    // The report is far slower, but needs neither /proc nor a permission.
    const { sharedObjects } = process.report.getReport() as { sharedObjects: string[] };
    return sharedObjects.some((path) => path.includes('/ld-musl-'));
  }
}

function tryLoading(): SystemPages | undefined {
  try {
    // `require` would give the program's own koffi, which cannot be configured once it has been used.
    const addon = { exports: {} };
    process.dlopen(addon, join(koffiFolder(), koffiBuild()));
    const system = bind(addon.exports as Koffi);
    return givesZeros(system) ? system : undefined;
  } catch {
    // It is optional.
    return undefined;
  }
}

/** Some emulators report success and do nothing, and `allocate` takes a purged page to be zero. */
function givesZeros(system: SystemPages): boolean {
  const memory = reserveShared(2 * system.pageBytes);
  const [from, to] = system.within(memory, 0, memory.byteLength);
  const page = new Uint8Array(memory, from, to - from).fill(1);
  return system.discard(memory, from, to) && !page.includes(1);
}

function bind(koffi: Koffi): SystemPages {
  const libc = koffi.load(null);
  const madvise = libc.func('int madvise(uintptr_t address, size_t length, int advice)');
  const pageBytes = libc.func('int getpagesize()')();
  // A plain SharedArrayBuffer need not start on a page.
  const addressOf = (memory: SharedArrayBuffer): number =>
    Number(koffi.address(new Uint8Array(memory, 0, 1)));
  return {
    pageBytes,
    within(memory, start, end) {
      const base = addressOf(memory);
      return [
        Math.ceil((base + start) / pageBytes) * pageBytes - base,
        Math.floor((base + end) / pageBytes) * pageBytes - base,
      ];
    },
    discard: (memory, from, to) => madvise(addressOf(memory) + from, to - from, MADV_DONTNEED) === 0,
  };
}
