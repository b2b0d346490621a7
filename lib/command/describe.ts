/** What `report` and `diff` print: a line for each allocator, and then the sites of all of them, worst first. */
import { formatBytes, quote } from '../errors.js';
import { diffSnapshots } from '../stats/reporting/diff.js';
import { entryOf } from '../stats/reporting/entry-of.js';
import { printable } from '../stats/reporting/printable.js';
import { isUnranked, largestFirst, type Site, sitesOf } from '../stats/reporting/ranking.js';
import { buffers } from '../stats/reporting/report.js';
import { lacksEstimates, type Snapshot } from '../stats/reporting/snapshot.js';
import { describeSites, mergeReferences } from '../stats/sampling/held-reference.js';

const SITES_SHOWN = 10;
const HOLDERS_SHOWN = 4;

/** One allocator's part of the output. */
interface Section {
  name: string;
  summary: string;
  remarks?: string;
  sites: Site[];
  cachedBytes: number;
  snapshots: Snapshot[];
}

export function describeLive(snapshots: Snapshot[]): string {
  const sections = snapshots.map((snapshot) => ({
    name: snapshot.name,
    summary: `has ${formatBytes(snapshot.stats.liveBytes)} live in ${buffers(snapshot.stats.liveBuffers)}`,
    sites: sitesOf(snapshot.leaks.filter((leak) => !leak.cached)),
    cachedBytes: cachedBytesOf(snapshot),
    snapshots: [snapshot],
  }));
  return describeAll(sections, '', 'Nothing is live');
}

/** Allocators are paired by name, and those of one name in order. */
export function describeDiff(before: Snapshot[], after: Snapshot[]): string {
  const unpaired = new Map<string, Snapshot[]>();
  for (const earlier of before.toReversed()) entryOf(unpaired, earlier.name, () => []).push(earlier);
  const sections = after.map((later) => growthOf(unpaired.get(later.name)?.pop(), later));
  const gone = [...unpaired.values()]
    .flat()
    .reverse()
    .map(({ name }) => ({
      name,
      summary: 'is only in BEFORE',
      sites: [],
      cachedBytes: 0,
      snapshots: [],
    }));
  return describeAll([...sections, ...gone], ' more', 'No site grew');
}

function growthOf(earlier: Snapshot | undefined, later: Snapshot): Section {
  const stats = { ...later.stats, liveBuffers: 0, liveBytes: 0 };
  const before = earlier ?? { ...later, stats, sizeClasses: [], leaks: [] };
  const { liveBytes, sites } = diffSnapshots(before, later);
  const change = `${liveBytes < 0 ? 'shrank' : 'grew'} by ${formatBytes(Math.abs(liveBytes))}`;
  const cachedBytes = cachedBytesOf(later) - cachedBytesOf(before);
  const isUnexplained =
    liveBytes > Math.max(cachedBytes, 0) && later.leaks.some(hasStack) && !sites.some(hasStack);
  const remarks = [
    isUnexplained
      ? ' No line grew by more than its error: "slabpool report AFTER" shows what holds the bytes.'
      : '',
    earlier === undefined ? ' It is only in AFTER.' : '',
    before.takenAt > later.takenAt ? ' BEFORE was taken later than AFTER: swap them to see what grew.' : '',
  ];
  return {
    name: later.name,
    summary: `${change}, to ${formatBytes(later.stats.liveBytes)} in ${buffers(later.stats.liveBuffers)}`,
    remarks: remarks.join(''),
    sites: sites.filter((site) => !site.cached),
    cachedBytes,
    snapshots: [before, later],
  };
}

function hasStack({ stack }: { stack?: string }): boolean {
  return stack !== undefined;
}

function cachedBytesOf({ leaks }: Snapshot): number {
  return leaks.reduce((sum, leak) => sum + (leak.cached ? leak.bytes : 0), 0);
}

/** `more` follows each amount. */
function describeAll(sections: Section[], more: string, nothing: string): string {
  if (sections.length === 0) return 'There are no allocators. The thread that took the snapshots knew none.';
  const sites = sections
    .flatMap(({ name, sites }) => sites.map((site) => ({ ...site, name })))
    .filter(({ stack, estimatedBytes = 1 }) => stack !== undefined || estimatedBytes > 0)
    .sort((a, b) => Number(isUnranked(a)) - Number(isUnranked(b)) || largestFirst(a, b));
  const hasCaches = sections.some(({ cachedBytes }) => cachedBytes > 0);
  return [
    sections.map((section) => describeSection(section, more)).join('\n'),
    ...sites.slice(0, SITES_SHOWN).map((site, index) => `${index + 1}. ${describeSite(site, more)}`),
    ...(sites.length > SITES_SHOWN
      ? [`Smaller sites: ${sites.length - SITES_SHOWN}. "slabpool profile" shows every site.`]
      : []),
    ...(sites.length === 0 ? [`${nothing}${hasCaches ? ' outside caches' : ''}.`] : []),
  ].join('\n\n');
}

function describeSection(
  { name, summary, remarks = '', cachedBytes, snapshots }: Section,
  more: string,
): string {
  return [
    `${printable(quote(name))} ${summary}.${remarks}`,
    cachedBytes > 0 ? ` Caches keep ${formatBytes(cachedBytes)}${more}, which is not listed below.` : '',
    snapshots.some(lacksEstimates)
      ? ' An earlier release saved it with no estimates, so each site has only its sampled bytes.'
      : '',
    snapshots.some(({ tracking }) => tracking?.full) ? ' Tracking is full: some stacks were not kept.' : '',
  ].join('');
}

function describeSite(site: Site & { name: string }, more: string): string {
  const { name, count, bytes, estimatedBytes, stack, references = [] } = site;
  const place = `in ${printable(quote(name))}${describeHolders(site)}`;
  const samples = count > 0 ? buffers(count) : 'samples that each stand for more';
  const basis =
    stack === undefined ? 'the estimated part that no sample explains' : `estimated from ${samples}`;
  // An estimate of growth can fall below the growth that was seen.
  const amount =
    estimatedBytes === undefined
      ? `${formatBytes(bytes)}${more} (${buffers(count)})`
      : `About ${formatBytes(Math.max(estimatedBytes, stack === undefined ? 0 : bytes))}${more} (${basis})`;
  if (stack === undefined)
    return `${amount} ${place}\nNo stack. Run with SLABPOOL_LEAKS=all to see where from.`;
  const held = mergeReferences(references).map((it) => ({ ...it, stack: indented(it.stack) }));
  return `${amount} ${place}\n${describeSites(indented(stack), held)}`;
}

function describeHolders({ rows = [] }: Site): string {
  const holders = rows.map(({ state, threadId }) => `, ${printable(state)} on thread ${threadId}`);
  const rest = holders.length > HOLDERS_SHOWN ? `, and ${holders.length - HOLDERS_SHOWN} more` : '';
  return holders.slice(0, HOLDERS_SHOWN).join('') + rest;
}

/** Each frame is indented, so that none can pass for a line of the report. */
function indented(stack: string): string {
  return stack
    .split('\n')
    .map((frame) => `    ${printable(frame.trim())}`)
    .join('\n');
}
