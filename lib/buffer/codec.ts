import type { Region } from '../memory/region.js';

export interface TextReader {
  /** The bytes in a NUL. */
  readonly unit: number;
  /** Its name for `TextDecoder`, if a character can take several units. */
  readonly label?: string;
  read(region: Region, at: number, length: number): string;
}

export interface Codec extends TextReader {
  /** The encoded length. Throws for text that the encoding cannot hold. */
  measure(text: string): number;
  /** Follows `measure` of the same text, and cannot fail. */
  write(text: string, region: Region, at: number, length: number): void;
}
