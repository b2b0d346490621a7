/** The `code` of every error that slabpool throws. docs/reference.md says when each occurs. */
export type ErrorCode =
  | 'ERR_BAD_ALLOCATOR'
  | 'ERR_BAD_DATA'
  | 'ERR_CHANNEL_CLOSED'
  | 'ERR_DETACHED'
  | 'ERR_DISPOSED'
  | 'ERR_FRAME_TOO_LONG'
  | 'ERR_LEAKED'
  | 'ERR_LIMIT_REACHED'
  | 'ERR_NO_MARK'
  | 'ERR_NOT_RESIZABLE'
  | 'ERR_NOT_SHAREABLE'
  | 'ERR_OUT_OF_RANGE'
  | 'ERR_OVERFLOW'
  | 'ERR_POOL_EXHAUSTED'
  | 'ERR_READ_ONLY'
  | 'ERR_RELEASED'
  | 'ERR_STALE_HANDLE'
  | 'ERR_STREAM_CLOSED'
  | 'ERR_STREAM_FULL'
  | 'ERR_TOO_LARGE'
  | 'ERR_UNDERFLOW'
  | 'ERR_WOULD_BLOCK'
  | 'ERR_WRONG_THREAD';

export function failure(code: ErrorCode, message: string, options?: ErrorOptions): Error {
  const Kind = code === 'ERR_OUT_OF_RANGE' ? RangeError : Error;
  return Object.assign(new Kind(`${code}: ${message}`, options), { code });
}

export function hasCode(error: unknown, code: ErrorCode | 'ABORT_ERR'): boolean {
  return (error as { code?: unknown } | undefined)?.code === code;
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : describe(error);
}

export function outOfRange(what: string, expected: string, value: unknown): Error {
  return failure('ERR_OUT_OF_RANGE', `${what} must be ${expected}, but is ${describe(value)}.`);
}

export function released(what: string): Error {
  return failure(
    'ERR_RELEASED',
    `this ${what} has been released. Release it later, or take a reference of your own first.`,
  );
}

export function readOnly(): Error {
  return failure('ERR_READ_ONLY', 'these bytes are read-only. Write to a copy, or to the original buffer.');
}

export function underflow(wanted: number, remaining: number): Error {
  return failure(
    'ERR_UNDERFLOW',
    `cannot read ${wanted} bytes with ${remaining} remaining. Check remaining first, and flip() after writing.`,
  );
}

export function overflow(wanted: number, remaining: number, advice: string): Error {
  return failure('ERR_OVERFLOW', `cannot write ${wanted} bytes with room for ${remaining}. ${advice}`);
}

export function refusedBySystem(bytes: number, cause: unknown): Error {
  const advice = 'Ask for less, or raise the memory limits of the process.';
  return failure('ERR_POOL_EXHAUSTED', `the system refused ${formatBytes(bytes)}. ${advice}`, { cause });
}

export function noMark(): Error {
  return failure('ERR_NO_MARK', 'there is no mark to return to. Call mark() before reset().');
}

/** The error that Node's own APIs give for an aborted signal. */
export function aborted(signal: AbortSignal): Error {
  const error = new Error('The operation was aborted', { cause: signal.reason });
  return Object.assign(error, { name: 'AbortError', code: 'ABORT_ERR' });
}

/** For a callback that fails inside a release: the release must finish, and may have no caller to tell. */
export function warnOfCallback(callback: string, error: unknown): void {
  warn('SLABPOOL_CALLBACK_THREW', `${callback} threw ${quote(messageOf(error))}. The release went ahead.`);
}

export function warn(code: `SLABPOOL_${string}`, message: string): void {
  process.emitWarning(message, { type: 'SlabpoolWarning', code });
}

const warned = new Set<string>();

/** For what may be meant, or what a peer can cause, and so must not flood the log. */
export function warnOnce(code: `SLABPOOL_${string}`, message: string, key: string = code): void {
  if (!warned.has(key)) warn(code, message);
  warned.add(key);
}

/** Users' text on one line, with nothing in it that a terminal would obey. */
export function quote(text: string): string {
  return JSON.stringify(text).replace(/[\u007f-\u009f\u2028\u2029]/g, escapeUnit);
}

export function escapeUnit(unit: string): string {
  return `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
}

/** Names a value without running its code or showing its bytes. */
export function describe(value: unknown): string {
  if (typeof value === 'string') return quote(value.length > 40 ? `${value.slice(0, 40)}…` : value);
  if (typeof value === 'bigint') return `${value}n`;
  if (typeof value === 'function') return 'a function';
  if (typeof value !== 'object' || value === null) return String(value);
  return `an object (${Object.getPrototypeOf(value)?.constructor?.name ?? 'no class'})`;
}

export function formatBytes(bytes: number): string {
  const units = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), units.length - 1);
  return `${Number((bytes / 1024 ** power).toFixed(2))} ${units[power]}`;
}
