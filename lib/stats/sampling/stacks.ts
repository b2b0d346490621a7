/**
 * Stacks that start at the user's line. In a user's bundle our frames and theirs have one file name,
 * and minified ones no telling function name. But the library stays in one piece, so a frame is
 * ours if it lies between the library's first line and its last.
 */
import { fileURLToPath } from 'node:url';
import { escapeUnit } from '../../errors.js';

type Frame = NodeJS.CallSite;
type Formatter = (error: Error, frames: Frame[]) => unknown;

/** The build puts one of these at each end of the library. Each reads a stack that starts there. */
declare const BUNDLE_ENDS: Array<() => unknown> | undefined;

const FRAMES = 12;
/** Room for the library's frames above the user's. */
const OWN_FRAMES = 20;

let ends: Frame[] | undefined;

/** The current stack, from the user's call that led to the call of `entry`. */
export function captureStack(entry: CallableFunction): string {
  ends ??= findEnds();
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
  // Where no formatter could run, as under --frozen-intrinsics, the file's name is all that we have.
  const file = fileURLToPath(import.meta.url);
  const first = lines.findIndex((line) => !(file.endsWith('core.cjs') && line.includes(file)));
  return lines
    .slice(Math.max(first, 0))
    .map((line) => line.replace(/\p{Cc}/gu, escapeUnit))
    .join('\n');
}

function usersFrames(frames: Frame[]): Frame[] {
  const first = frames.findIndex((frame) => !isOwn(frame) && !isBuiltIn(frame));
  return (first < 0 ? frames.filter((frame) => !isOwn(frame)) : frames.slice(first)).slice(0, FRAMES);
}

function isOwn(frame: Frame): boolean {
  if (ends === undefined || frame.getFileName() !== ends[0].getFileName()) return false;
  return compare(ends[0], frame) < 0 && compare(frame, ends[1]) < 0;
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

function findEnds(): Frame[] | undefined {
  if (typeof BUNDLE_ENDS === 'undefined') return undefined;
  const stacks = BUNDLE_ENDS.map((read) => withFormatter(read, (_error, frames) => frames));
  // V8 calls no formatter while it is inside one.
  return stacks.every(Array.isArray) ? stacks.map(([top]) => top) : undefined;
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
