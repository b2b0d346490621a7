const ZEROS = Buffer.alloc(4096);

/** As a pattern, since `fill(0)` on shared memory goes a byte at a time. */
export function clear({ buffer, byteOffset, byteLength }, most = byteLength) {
  Buffer.from(buffer, byteOffset, Math.min(byteLength, most)).fill(ZEROS);
}
