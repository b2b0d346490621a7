/** Catches misspelt options. It can only warn: programs may pass keys of their own. */
import { describe, quote, warnOnce } from './errors.js';
import { isView } from './memory/views.js';

/** Warns, once for each owner and key, of a key of `options` that is nearly one of `names`. It never throws. */
export function warnOfMisspeltOptions(
  owner: string,
  options: unknown,
  names: readonly string[],
  synonyms?: ReadonlyMap<string, string>,
): void {
  const keys = keysOf(options);
  for (const key of keys) {
    if (names.includes(key)) continue;
    const meant = names.find(
      (name) => !keys.includes(name) && (synonyms?.get(key) === name || resembles(key, name)),
    );
    if (meant === undefined) continue;
    warnOnce(
      'SLABPOOL_UNKNOWN_OPTION',
      `${owner} has no option ${quote(key)}, and ignores it. Did you mean ${quote(meant)}?`,
      `${owner}.${key}`,
    );
  }
}

/** Warns once of a value that an option cannot take. Programs may have been passing one for a purpose of their own. */
export function warnOfIgnored(option: string, value: unknown, wanted: string): void {
  warnOnce(
    'SLABPOOL_IGNORED_OPTION',
    `${option} is ignored, since it is ${describe(value)}. It should be ${wanted}.`,
    `ignored ${option}`,
  );
}

function keysOf(options: unknown): string[] {
  try {
    return typeof options === 'object' && options !== null && !isView(options) ? Object.keys(options) : [];
  } catch {
    // A proxy may refuse to list them.
    return [];
  }
}

/** Short names get less slack: `minBytes` is not a slip for `maxBytes`, nor `game` for `name`. */
function resembles(key: string, name: string): boolean {
  const [typed, right] = [key, name].map((word) => word.toLowerCase().replace(/[-_\s]/g, ''));
  if (right.length < 6 && typed[0] !== right[0]) return false;
  return isWithinEdits(typed, right, right.length < 10 ? 1 : 2);
}

/** An edit adds, drops or changes a letter, or swaps two neighbours. */
function isWithinEdits(typed: string, right: string, edits: number): boolean {
  if (typed === right) return true;
  if (edits === 0 || Math.abs(typed.length - right.length) > edits) return false;
  let same = 0;
  while (typed[same] === right[same]) same++;
  const restMatches = (fromTyped: number, fromRight: number): boolean =>
    isWithinEdits(typed.slice(same + fromTyped), right.slice(same + fromRight), edits - 1);
  const isSwap = typed[same] === right[same + 1] && typed[same + 1] === right[same];
  return restMatches(1, 0) || restMatches(0, 1) || restMatches(1, 1) || (isSwap && restMatches(2, 2));
}
