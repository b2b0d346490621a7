/**
 * Stacks that start at the user's line. In a user's bundle our frames and theirs have one file name,
 * and minified ones no telling function name. But each of the library's files stays in one piece, so a frame is
 * ours if it lies between the first line of one and its last.
 */
import { fileURLToPath } from 'node:url';
import { escapeUnit } from '../../errors.js';

type Frame = NodeJS.CallSite;
type Formatter = (error: Error, frames: Frame[]) => unknown;

/** The build puts a function at each end of a file, and lists the pair as it loads. Each reads a stack that starts there. */
declare const BUNDLE_ENDS: Array<Array<() => unknown>> | undefined;

const FRAMES = 12;
/** Room for the library's frames among the user's. */
const OWN_FRAMES = 20;

const ends: Frame[][] = [];

/** The current stack, from the user's call that led to the call of `entry`. */
export function captureStack(entry: CallableFunction): string {
  findEnds();
  // Node's own formatter applies source maps, and test runners have theirs.
  const format: Formatter = typeof Error.prepareStackTrace === 'function' ? Error.prepareStackTrace : plainly;
  const read = (): string => {
    const holder: { stack?: unknown } = {};
    Error.captureStackTrace(holder, entry);
    return String(holder.stack);
  };
  return withFormatter(read, (error, frames) => format.call(Error, error, usersFrames(frames)));
}

/** Drops a stack's heading, and makes it safe to print. */
export function tidyStack(stack: string): string {
  const lines = stack.split('\n').slice(1);
  // Where no formatter could run, as under --frozen-intrinsics, the folder's name is all that we have.
  const folder = /^(.*)core\.cjs$/.exec(fileURLToPath(import.meta.url))?.[1];
  const first = lines.findIndex((line) => folder === undefined || !line.includes(folder));
  return lines
    .slice(Math.max(first, 0))
    .map((line) => line.replace(/\p{Cc}/gu, escapeUnit))
    .join('\n');
}

/** Our frames go wherever they lie, since those under a custom allocator's `obtain` would crowd out its caller. */
function usersFrames(all: Frame[]): Frame[] {
  const frames = all.filter((frame) => !isOwn(frame));
  const first = Math.max(
    frames.findIndex((frame) => !isBuiltIn(frame)),
    0,
  );
  return frames.slice(first, first + FRAMES);
}

function isOwn(frame: Frame): boolean {
  const file = frame.getFileName();
  return ends.some(
    ([first, last]) => file === first.getFileName() && compare(first, frame) < 0 && compare(frame, last) < 0,
  );
}

/** Such as `Array.map` or a stream's `write`, between the user's call and ours. */
function isBuiltIn(frame: Frame): boolean {
  return frame.getFileName()?.startsWith('node:') ?? frame.getLineNumber() === null;
}

function compare(a: Frame, b: Frame): number {
  return (
    Number(a.getLineNumber()) - Number(b.getLineNumber()) ||
    Number(a.getColumnNumber()) - Number(b.getColumnNumber())
  );
}

function findEnds(): void {
  while (typeof BUNDLE_ENDS !== 'undefined' && ends.length < BUNDLE_ENDS.length) {
    const stacks = BUNDLE_ENDS[ends.length].map((read) => withFormatter(read, (_error, frames) => frames));
    // V8 calls no formatter while it is inside one.
    if (!stacks.every(Array.isArray)) return;
    ends.push(stacks.map(([top]) => top));
  }
}

function withFormatter<Result>(read: () => Result, formatter: Formatter): Result {
  const { prepareStackTrace, stackTraceLimit } = Error;
  // Unlike an assignment, this does not throw under --frozen-intrinsics.
  Reflect.set(Error, 'stackTraceLimit', OWN_FRAMES + FRAMES);
  Reflect.set(Error, 'prepareStackTrace', formatter);
  const installed = Error.prepareStackTrace;
  try {
    return read();
  } finally {
    // The user's formatter may have put another in its place.
    if (Error.prepareStackTrace === installed) Reflect.set(Error, 'prepareStackTrace', prepareStackTrace);
    Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  }
}

function plainly(_error: Error, frames: Frame[]): string {
  return ['Error', ...frames].join('\n    at ');
}
