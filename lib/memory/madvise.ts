/** Gives pages back to the system, through koffi's native module, on Linux. */
import { createRequire } from 'node:module';
import { isMainThread } from 'node:worker_threads';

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
  try {
    loaded = bind(createRequire(import.meta.url)(KOFFI));
  } catch {
    // It is optional.
  }
  hasTried = true;
  return loaded;
}

/** What can be known without loading koffi. */
export function mayHaveSystemPages(): boolean {
  const flags = [...process.execArgv, ...(process.env.NODE_OPTIONS?.split(' ') ?? [])];
  if (!MAY_PURGE || flags.includes('--no-addons')) return false;
  try {
    return createRequire(import.meta.url).resolve(KOFFI) !== '';
  } catch {
    return false;
  }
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
