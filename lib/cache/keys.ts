import { type CacheLayout, KEY_LINE_UNITS, MAX_KEY_LENGTH } from './layout.js';

/**
 * Each entry's key: its length, and then its UTF-16 units. The first cache line of every key lies in one
 * plane, the second in the next, and so on, so a key makes only as much memory resident as it needs.
 */
export class Keys {
  private readonly units: Uint16Array;
  private readonly seeds: Int32Array;
  private readonly planeUnits: number;

  constructor({ sections }: CacheLayout) {
    this.units = sections.keys;
    this.seeds = sections.seeds;
    this.planeUnits = sections.entries.length * KEY_LINE_UNITS;
  }

  /** A sum of products with random factors, so that no two keys collide in every cache. Murmur's last step mixes it. */
  hashOf(key: string): number {
    const { seeds } = this;
    let hash = 0;
    for (let index = 0; index < key.length; index++)
      hash = (hash + Math.imul(seeds[index], key.charCodeAt(index) + 1)) | 0;
    hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
    hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
    return hash ^ (hash >>> 16);
  }

  write(entry: number, key: string): void {
    this.units[this.placeOf(entry, 0)] = key.length;
    for (let index = 0; index < key.length; index++)
      this.units[this.placeOf(entry, index + 1)] = key.charCodeAt(index);
  }

  equals(entry: number, key: string): boolean {
    const { units } = this;
    if (units[this.placeOf(entry, 0)] !== key.length) return false;
    for (let index = 0; index < key.length; index++) {
      if (units[this.placeOf(entry, index + 1)] !== key.charCodeAt(index)) return false;
    }
    return true;
  }

  read(entry: number): string {
    const length = Math.min(this.units[this.placeOf(entry, 0)], MAX_KEY_LENGTH);
    return String.fromCharCode(
      ...Array.from({ length }, (_, index) => this.units[this.placeOf(entry, index + 1)]),
    );
  }

  private placeOf(entry: number, unit: number): number {
    return Math.imul(unit >> 5, this.planeUnits) + (entry << 5) + (unit & 31);
  }
}
