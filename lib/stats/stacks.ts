import { fileURLToPath } from 'node:url';
import { escapeUnit } from '../errors.js';

const FRAMES = 12;
/** From the bundle in dist/. With source maps on, frames name the sources instead. */
const ROOT = new URL('../', import.meta.url);
const OWN_FILES = [ROOT.href, fileURLToPath(ROOT)].flatMap((root) =>
  ['dist/core.js', 'lib/allocation/', 'lib/buffer/', 'lib/composite/', 'lib/io/', 'allocators/'].map(
    (own) => root + own,
  ),
);

/** The current stack, above the call of `entry`. */
export function captureStack(entry: CallableFunction): string {
  const holder: { stack?: unknown } = {};
  const limit = Error.stackTraceLimit;
  // Unlike an assignment, this does not throw under --frozen-intrinsics.
  Reflect.set(Error, 'stackTraceLimit', FRAMES);
  Error.captureStackTrace(holder, entry);
  Reflect.set(Error, 'stackTraceLimit', limit);
  return String(holder.stack);
}

/** Starts a stack at the user's frame, and makes it safe to print. */
export function tidyStack(stack: string): string {
  const frames = stack.split('\n').slice(1);
  const first = frames.findIndex((frame) => !OWN_FILES.some((own) => frame.includes(own)));
  return frames
    .slice(Math.max(first, 0))
    .map((frame) => frame.replace(/\p{Cc}/gu, escapeUnit))
    .join('\n');
}
