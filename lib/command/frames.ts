/** Reads the lines of a stack as V8 prints them: `at name (script:line:column)`, or `at script:line:column`. */

export interface Frame {
  name: string;
  /** What tells its script from others, if the line has a place. */
  script?: string;
  /** Empty for evaluated code, which is in no file. */
  url: string;
  /** From 0, or −1 if it is unknown. */
  lineNumber: number;
  columnNumber: number;
}

/** How a script is named: by a URL, an absolute path, or where it was evaluated. */
const SCRIPT_START = /^(?:[a-z][\w+.-]*:\S|[/\\]|eval at |<anonymous>)/i;

/** A line in a formatter's own style becomes a name. */
export function frameOf(line: string): Frame {
  const text = line.trim().replace(/^at (async )?/, '');
  const place = /:(\d{1,9}):(\d{1,9})(\)?)$/.exec(text);
  if (place === null) return { name: text, url: '', lineNumber: -1, columnNumber: -1 };
  const open = place[3] === '' ? -1 : openingOf(text);
  const script = text.slice(open < 0 ? 0 : open + 2, place.index);
  return {
    name: open < 0 ? '(anonymous)' : text.slice(0, open),
    script,
    url: script.startsWith('eval at ') || script === '<anonymous>' ? '' : script,
    lineNumber: Number(place[1]) - 1,
    columnNumber: Number(place[2]) - 1,
  };
}

/** Where " (" ends the name. Names and paths may both have parentheses, and need not close them. */
function openingOf(text: string): number {
  const openings = [...text.matchAll(/ \(/g)].map(({ index }) => index);
  const likely = openings.filter((at) => SCRIPT_START.test(text.slice(at + 2, at + 64)));
  let at = text.length - 1;
  for (let depth = 1; depth > 0 && --at > 0; ) depth += Number(text[at] === ')') - Number(text[at] === '(');
  const candidates = likely.length > 0 ? likely : openings;
  return candidates.includes(at - 1) ? at - 1 : (candidates[0] ?? -1);
}
