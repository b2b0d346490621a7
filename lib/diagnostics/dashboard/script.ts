import { formatBytes } from '../../errors.js';
import { isUnranked, largestFirst, sitesOf } from '../../stats/reporting/ranking.js';
import { PARTICIPLES } from '../../stats/sampling/held-reference.js';

/** The page's script. It is text, so that the package needs no files beside its modules. */
export const SCRIPT = `
const HISTORY = 300;
const TOP_LEAKS = 8;
const TOP_HOLDERS = 4;
const TOP_REFERENCES = 3;
const TAKEN = ${JSON.stringify(PARTICIPLES)};
const views = [];
const size = ${formatBytes};
const sitesOf = ${sitesOf};
const isUnranked = ${isUnranked};
const largestFirst = ${largestFirst};
const count = (value) => value.toLocaleString('en');
const colour = (name) => getComputedStyle(document.body).getPropertyValue(name);

function make(tag, className, ...children) {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children);
  return element;
}

function card(title, note, body) {
  return make('div', 'card', make('h3', '', title, make('small', '', note)), body);
}

function table(heads, rows) {
  const row = (tag, cells) => make('tr', '', ...cells.map((cell) => make(tag, '', cell)));
  return make('table', '', row('th', heads), ...rows.map((cells) => row('td', cells)));
}

function newView() {
  const view = {
    history: [], title: make('h2', ''), tiles: make('div', 'tiles'), chart: make('canvas', 'chart'),
    map: make('canvas', 'map'), classes: make('div', 'scroll classes'), threads: make('div', 'scroll threads'),
    leaks: make('div', 'scroll leaks'), caches: make('div', 'caches'),
  };
  document.querySelector('main').append(make('section', '', view.title, view.tiles,
    make('div', 'cards', card('Top allocation sites', 'what is live now, the worst first', view.leaks)), view.caches,
    make('div', 'cards',
      card('Bytes over time', 'blue: live; grey: in slabs; green: resident', view.chart),
      card('Slabs', 'in address order; stronger is fuller', view.map),
      card('Size classes', '', view.classes),
      card('Threads', '', view.threads))));
  return view;
}

function pen(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const context = canvas.getContext('2d');
  context.scale(devicePixelRatio, devicePixelRatio);
  context.font = '11px system-ui, sans-serif';
  return { context, width, height };
}

function drawChart(canvas, history) {
  const { context, width, height } = pen(canvas);
  const [left, top, bottom] = [60, 8, height - 20];
  const most = 2 ** Math.ceil(Math.log2(Math.max(1024, ...history.flatMap((it) => [it.live, it.slab, it.resident]))));
  const span = Math.max(history.at(-1).at - history[0].at, 1000);
  // The first reading is drawn from the left edge, so that one reading makes a line.
  const points = [{ ...history[0], at: history.at(-1).at - span }, ...history];
  const x = (at) => width - ((history.at(-1).at - at) / span) * (width - left);
  const y = (bytes) => bottom - (bytes / most) * (bottom - top);
  for (let step = 0; step <= 4; step++) {
    context.fillStyle = colour('--line');
    context.fillRect(left, y((most * step) / 4), width, 1);
    context.fillStyle = colour('--soft');
    context.fillText(size((most * step) / 4), 0, y((most * step) / 4) + 4);
  }
  context.fillText(Math.round(span / 1000) + ' s ago', left, height - 4);
  context.fillText('now', width - 24, height - 4);
  for (const series of ['resident', 'slab', 'live']) {
    context.beginPath();
    for (const point of points) context.lineTo(x(point.at), y(point[series]));
    context.strokeStyle = context.fillStyle = colour('--' + series);
    context.lineWidth = 2;
    context.stroke();
    context.lineTo(width, bottom);
    context.lineTo(left, bottom);
    context.globalAlpha = series === 'resident' ? 0.05 : 0.15;
    context.fill();
    context.globalAlpha = 1;
  }
}

function drawMap(canvas, { slabs, stats, kind }) {
  const { context, width, height } = pen(canvas);
  const [rows, rowHeight] = [10, (height - 20) / 10];
  const end = slabs.length > 0 ? slabs.at(-1).offset + slabs.at(-1).bytes : 1;
  const shown = Math.min(end * 1.1, stats.maxBytes);
  context.fillStyle = colour('--soft');
  if (kind !== 'cached') return context.fillText('This allocator has no slabs.', 0, 12);
  context.fillText('the first ' + size(Math.round(shown)) + ' of ' + size(stats.maxBytes) + '; grey is unused', 0, height - 4);
  const paint = (from, to) => {
    const [start, stop] = [from, to].map((offset) => (offset / shown) * rows * width);
    for (let row = Math.floor(start / width); row * width < stop; row++) {
      const [a, b] = [Math.max(start - row * width, 0), Math.min(stop - row * width, width)];
      context.fillRect(a, row * rowHeight, b - a > 4 ? b - a - 1 : b - a, rowHeight - 2);
    }
  };
  let covered = 0;
  for (const slab of [...slabs, { offset: shown, bytes: 0 }]) {
    context.globalAlpha = 1;
    context.fillStyle = colour('--line');
    if (slab.offset > covered) paint(covered, slab.offset);
    covered = slab.offset + slab.bytes;
    context.globalAlpha = 0.25 + (0.75 * slab.liveChunks) / slab.chunks;
    context.fillStyle = colour('--live');
    if (slab.bytes > 0) paint(slab.offset, covered);
  }
}

function frames(stack) {
  const [first, ...rest] = stack.split('\\n').map((frame) => frame.trim());
  return make('pre', '', make('b', '', first), ...rest.map((frame) => '\\n' + frame));
}

function referenceRow({ kind, count: held, threadId, stack }) {
  const amount = count(held) + (held === 1 ? ' reference ' : ' references ');
  return make('div', 'reference', make('span', 'warn', 'Still held: '), amount + TAKEN[kind] + ' on thread ' + threadId, frames(stack));
}

function leakRow({ count: buffers, bytes, estimatedBytes, stack, references, rows }) {
  const counted = count(buffers) + (buffers === 1 ? ' buffer' : ' buffers');
  const amount = estimatedBytes === undefined ? [make('b', '', size(bytes) + ' in ' + counted)]
    : [make('b', '', 'About ' + size(estimatedBytes)),
      stack === undefined ? ' (the estimated part that no sample explains)' : ' (estimated from ' + counted + ')'];
  const holders = rows.slice(0, TOP_HOLDERS).flatMap(({ state, threadId }, index) =>
    [index === 0 ? ' ' : ', ', make('span', state === 'collected' ? 'warn' : '', state), ' on thread ' + threadId]);
  const more = rows.length > TOP_HOLDERS ? ', and ' + count(rows.length - TOP_HOLDERS) + ' more' : '';
  const age = stack === undefined ? '' : ', oldest ' + (Math.max(...rows.map((it) => it.ageMs)) / 1000).toFixed(1) + ' s';
  return make('div', 'leak', ...amount, ...holders, more + age,
    ...references.toSorted((a, b) => b.count - a.count).slice(0, TOP_REFERENCES).map(referenceRow),
    references.length > 0 ? make('div', 'soft', 'Allocated') : '',
    stack === undefined ? make('pre', '', 'Not tracked. SLABPOOL_LEAKS=all records every stack.') : frames(stack));
}

function draw(view) {
  drawChart(view.chart, view.history);
  drawMap(view.map, view.snapshot);
}

function render(view, snapshot) {
  const { stats, tracking } = snapshot;
  const reading = { at: snapshot.takenAt, live: stats.liveBytes, slab: stats.slabBytes, resident: stats.residentBytes };
  view.history = [...view.history.slice(1 - HISTORY), reading];
  view.snapshot = snapshot;
  view.title.replaceChildren(snapshot.name, make('small', '', snapshot.kind + ', leak detection ' + tracking.leakDetection),
    tracking.full ? make('small', 'warn', 'tracking is full: some stacks were not kept') : '');
  view.tiles.replaceChildren(...[
    ['live', size(stats.liveBytes)], ['buffers', count(stats.liveBuffers)], ['free in slabs', size(stats.freeBytes)],
    ...(snapshot.kind === 'cached' ? [['resident', size(stats.residentBytes)], ['given back', size(stats.purgedBytes)]] : []),
    ['handles in flight', count(stats.handlesInFlight)], ['allocations', count(stats.allocations)],
    ['waits / refusals', count(stats.waits) + ' / ' + count(stats.refusals)], ['reclaimed', count(stats.reclaimed)],
  ].map(([label, value]) => make('div', 'card', make('b', '', value), make('small', '', label))));
  const ratio = ({ hits, misses }) => (hits + misses === 0 ? '' : ((100 * hits) / (hits + misses)).toFixed(1) + '%');
  view.caches.replaceChildren(snapshot.caches === undefined ? '' : make('div', 'cards', card('Caches', '', make('div', 'scroll',
    table(['name', 'entries', 'bytes', 'hits', 'misses', 'hit ratio', 'evictions'], snapshot.caches.map((it) =>
      [it.name, count(it.entries), size(it.bytes), count(it.hits), count(it.misses), ratio(it), count(it.evictions)]))))));
  draw(view);
  view.classes.replaceChildren(table(['size', 'live', 'bytes', 'free chunks', 'slabs'],
    snapshot.sizeClasses.toSorted((a, b) => b.liveBytes - a.liveBytes).map((it) =>
      [size(it.size), count(it.liveBuffers), size(it.liveBytes), count(it.freeChunks), count(it.slabs)])));
  view.threads.replaceChildren(table(['thread', 'holds', 'bytes', 'handles', 'allocations'],
    snapshot.threads.map((it) => [it.threadId + (it.exited ? ' (exited)' : it.threadId === 0 ? ' (main)' : ''),
      count(it.liveBuffers), size(it.liveBytes), count(it.handlesInFlight), count(it.allocations)])));
  // Redrawing would undo the selection of someone copying a stack.
  if (!getSelection().isCollapsed && view.leaks.contains(getSelection().anchorNode)) return;
  const leaks = sitesOf(snapshot.leaks.filter((it) => !it.cached)).filter((it) => it.estimatedBytes !== 0)
    .sort((a, b) => isUnranked(a) - isUnranked(b) || largestFirst(a, b));
  view.leaks.replaceChildren(...leaks.slice(0, TOP_LEAKS).map(leakRow));
  if (leaks.length > TOP_LEAKS) view.leaks.append(make('span', 'soft', count(leaks.length - TOP_LEAKS) + ' more in snapshot.json.'));
  const cached = snapshot.leaks.reduce((sum, it) => sum + (it.cached ? it.bytes : 0), 0);
  if (cached > 0) view.leaks.append(make('div', 'soft', 'Caches keep ' + size(cached) + ', which is not listed here.'));
  if (snapshot.leaks.length === 0) view.leaks.append(make('span', 'soft', 'Nothing is live.'));
}

async function poll() {
  const status = document.getElementById('status');
  const started = performance.now();
  try {
    const snapshots = await (await fetch('snapshot.json')).json();
    snapshots.forEach((snapshot, index) => render((views[index] ??= newView()), snapshot));
    status.textContent = 'updated ' + new Date().toLocaleTimeString();
    status.className = 'soft';
  } catch {
    status.textContent = 'the program is not answering';
    status.className = 'warn';
  }
  // A large pool is asked less often, so that watching takes a small share of its thread.
  setTimeout(poll, Math.max(1000, Math.min(20 * (performance.now() - started), 30000)));
}

addEventListener('resize', () => views.forEach(draw));
poll();
`;
