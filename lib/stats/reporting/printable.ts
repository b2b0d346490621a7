import { escapeUnit } from '../../errors.js';

/** Text on one line, with nothing in it that a terminal would obey, or that would reorder what it shows. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu, escapeUnit);
}
