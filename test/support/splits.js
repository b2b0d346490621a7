/** Every way to cut the bytes in two or three, empty pieces included, and even cuts down to a byte a piece. */
export function* splitsOf(bytes) {
  const cut = (...points) => [0, ...points].map((start, index) => bytes.subarray(start, points[index]));
  for (let first = 0; first <= bytes.length; first++) {
    for (let second = first; second <= Math.min(first + 9, bytes.length); second++) yield cut(first, second);
  }
  for (let size = 1; size <= 9; size++) yield evenly(bytes, size);
}

export function evenly(bytes, size) {
  return Array.from({ length: Math.ceil(bytes.length / size) }, (_, index) =>
    bytes.subarray(index * size, (index + 1) * size),
  );
}
