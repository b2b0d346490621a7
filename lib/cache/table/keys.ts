import { LINE_WORDS } from '../../layout/ledger.js';
import { type CacheLayout, ENTRY_FIELDS, MAX_KEY_LENGTH } from './layout.js';

/** A key as it is stored: its length, and then two UTF-16 units to a word. */
export class Key {
  readonly words = new Int32Array(1 + MAX_KEY_LENGTH / 2);
  hash = 0;

  get wordCount(): number {
    return 1 + ((this.words[0] + 1) >> 1);
  }
}

/**
 * Each entry's key. Its first cache line lies beside the entry's fields. The second of every key lies in one
 * plane, the third in the next, and so on, so a key makes only as much memory resident as it needs.
 */
export class Keys {
  private readonly fields: Int32Array;
  private readonly planes: Int32Array;
  private readonly seeds: Int32Array;
  private readonly entries: number;
  private readonly packed = new Key();
  private packedText: string | undefined = undefined;
  private readonly copied = new Key();

  constructor({ sections }: CacheLayout) {
    this.fields = sections.fields;
    this.planes = sections.keys;
    this.seeds = sections.seeds;
    this.entries = sections.entries.length;
  }

  /** Like `packNew`, but cheap for the text that was last packed. */
  pack(text: string): Key {
    return text === this.packedText ? this.packed : this.packNew(text);
  }

  /** The result lasts until another text is packed, which any user's code may do. */
  packNew(text: string): Key {
    const { seeds, packed } = this;
    const { words } = packed;
    const { length } = text;
    // A sum of products with random factors, so that no two keys collide in every cache. Murmur's last step mixes it.
    let hash = 0;
    this.packedText = undefined;
    for (let index = 0; index < length; index += 2) {
      const first = text.charCodeAt(index);
      const second = index + 1 < length ? text.charCodeAt(index + 1) : -1;
      words[1 + (index >> 1)] = first | (second << 16);
      hash = (hash + Math.imul(seeds[index], first + 1) + Math.imul(seeds[index + 1], second + 1)) | 0;
    }
    words[0] = length;
    hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
    hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
    packed.hash = hash ^ (hash >>> 16);
    this.packedText = text;
    return packed;
  }

  /** The result lasts until the next call. If the entry is refilled meanwhile, it may be no entry's key. */
  copy(entry: number, hash: number): Key {
    const { copied } = this;
    copied.hash = hash;
    copied.words[0] = this.wordAt(entry, 0);
    for (let index = copied.wordCount - 1; index > 0; index--)
      copied.words[index] = this.wordAt(entry, index);
    return copied;
  }

  write(entry: number, { words, wordCount }: Key): void {
    for (let index = wordCount - 1; index >= 0; index--) {
      if (index < LINE_WORDS) this.fields[entry * ENTRY_FIELDS + LINE_WORDS + index] = words[index];
      else this.planes[this.placeInPlanes(entry, index)] = words[index];
    }
  }

  equals(entry: number, { words, wordCount }: Key): boolean {
    for (let index = 0; index < wordCount; index++)
      if (this.wordAt(entry, index) !== words[index]) return false;
    return true;
  }

  textOf(entry: number): string {
    const unitAt = (_: unknown, index: number): number =>
      this.wordAt(entry, 1 + (index >> 1)) >>> (16 * (index & 1));
    return String.fromCharCode(...Array.from({ length: this.wordAt(entry, 0) }, unitAt));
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
