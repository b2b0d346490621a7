import { LINE_WORDS } from '../layout/ledger.js';
import { type CacheLayout, ENTRY_FIELDS, MAX_KEY_LENGTH } from './layout.js';

/** The key that was last hashed, as it is stored. Reading a string is dear, so each call does that once. */
const packed = new Int32Array(1 + MAX_KEY_LENGTH / 2);
let packedKey = '';

/**
 * Each entry's key: its length, and then two UTF-16 units to a word. Its first cache line lies beside the entry's
 * fields. The second of every key lies in one plane, the third in the next, and so on, so a key makes only as
 * much memory resident as it needs.
 */
export class Keys {
  private readonly fields: Int32Array;
  private readonly planes: Int32Array;
  private readonly seeds: Int32Array;
  private readonly entries: number;

  constructor({ sections }: CacheLayout) {
    this.fields = sections.fields;
    this.planes = sections.keys;
    this.seeds = sections.seeds;
    this.entries = sections.entries.length;
  }

  /** A sum of products with random factors, so that no two keys collide in every cache. Murmur's last step mixes it. */
  hashOf(key: string): number {
    const { seeds } = this;
    const { length } = key;
    let hash = 0;
    packedKey = '';
    for (let index = 0; index < length; index += 2) {
      const first = key.charCodeAt(index);
      const second = index + 1 < length ? key.charCodeAt(index + 1) : -1;
      packed[1 + (index >> 1)] = first | (second << 16);
      hash = (hash + Math.imul(seeds[index], first + 1) + Math.imul(seeds[index + 1], second + 1)) | 0;
    }
    packed[0] = length;
    packedKey = key;
    hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
    hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
    return hash ^ (hash >>> 16);
  }

  write(entry: number, key: string): void {
    for (let index = this.pack(key) - 1; index >= 0; index--) {
      if (index < LINE_WORDS) this.fields[entry * ENTRY_FIELDS + LINE_WORDS + index] = packed[index];
      else this.planes[this.placeInPlanes(entry, index)] = packed[index];
    }
  }

  equals(entry: number, key: string): boolean {
    for (let index = 0, words = this.pack(key); index < words; index++) {
      if (this.wordAt(entry, index) !== packed[index]) return false;
    }
    return true;
  }

  read(entry: number): string {
    const unitAt = (_: unknown, index: number): number =>
      this.wordAt(entry, 1 + (index >> 1)) >>> (16 * (index & 1));
    return String.fromCharCode(...Array.from({ length: this.wordAt(entry, 0) }, unitAt));
  }

  /** Returns how many words the key takes. */
  private pack(key: string): number {
    if (key !== packedKey || packed[0] !== key.length) this.hashOf(key);
    return 1 + ((key.length + 1) >> 1);
  }

  private wordAt(entry: number, index: number): number {
    return index < LINE_WORDS
      ? this.fields[entry * ENTRY_FIELDS + LINE_WORDS + index]
      : this.planes[this.placeInPlanes(entry, index)];
  }

  private placeInPlanes(entry: number, index: number): number {
    return (((index >> 4) - 1) * this.entries + entry) * LINE_WORDS + (index & 15);
  }
}
