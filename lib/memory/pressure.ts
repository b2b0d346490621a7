const BATCH_BYTES = 256 * 1024;
let owed = 0;

/**
 * V8 does not count a SharedArrayBuffer as memory, so a loop that drops them never prompts a collection.
 * Keep the result beside `size` shared bytes: it is private memory, which V8 does count, and is never touched.
 * Small sizes pay in batches, since the allocation costs as much as theirs.
 */
export function pressureFor(size: number): Buffer | undefined {
  const bytes = owed + size;
  owed = bytes < BATCH_BYTES ? bytes : 0;
  try {
    return bytes < BATCH_BYTES ? undefined : Buffer.allocUnsafeSlow(bytes);
  } catch {
    // V8 collects before it refuses, which is all that the pressure was for.
    return undefined;
  }
}
