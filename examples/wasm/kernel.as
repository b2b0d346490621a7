// AssemblyScript. Its heap is a real malloc, which takes all the memory past the module's data and grows it as needed.

export function malloc(bytes: usize): usize {
  return heap.alloc(bytes);
}

export function free(address: usize): void {
  heap.free(address);
}

/** Writes the negative of each of `length` bytes at `from` to `to`, sixteen at a time and then the rest. */
export function invert(from: usize, to: usize, length: usize): void {
  let at: usize = 0;
  for (; at + 16 <= length; at += 16) v128.store(to + at, v128.not(v128.load(from + at)));
  for (; at < length; at++) store<u8>(to + at, ~load<u8>(from + at));
}
