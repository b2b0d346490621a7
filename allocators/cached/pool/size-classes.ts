/** Size classes: steps of 64 bytes up to 512, then eight to each doubling, which wastes under 12.5%. */

export const SIZE_CLASSES = 184;

export function sizeClassOf(size: number): number {
  const last = size === 0 ? 0 : size - 1;
  if (last < 512) return last >> 6;
  const shift = 28 - Math.clz32(last);
  return (shift - 6) * 8 + (last >> shift);
}

export function bytesOfClass(sizeClass: number): number {
  if (sizeClass < 8) return (sizeClass + 1) * 64;
  return ((sizeClass & 7) + 9) * (1 << ((sizeClass >> 3) + 5));
}
