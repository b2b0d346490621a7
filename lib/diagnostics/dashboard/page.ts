import { createHash } from 'node:crypto';
import { SCRIPT } from './script.js';

const STYLE = `
:root { color-scheme: light dark; --page: #f5f6f8; --card: #fff; --ink: #1c2330; --soft: #5f6b7c;
  --line: #e2e6ec; --live: #2563eb; --slab: #94a3b8; --resident: #059669; --warn: #b45309; }
@media (prefers-color-scheme: dark) { :root { --page: #11151c; --card: #1a202b; --ink: #e5e9f0;
  --soft: #97a3b4; --line: #2c3544; --live: #60a5fa; --slab: #64748b; --resident: #34d399; --warn: #fbbf24; } }
* { box-sizing: border-box; }
body { margin: 0 auto; max-width: 1240px; padding: 16px 24px; background: var(--page); color: var(--ink);
  font: 14px/1.4 system-ui, sans-serif; }
header { display: flex; flex-wrap: wrap; gap: 16px; align-items: baseline; }
header #status { margin-left: auto; }
h1 { margin: 0; font-size: 20px; }
h2 { margin: 20px 0 10px; font-size: 17px; overflow-wrap: anywhere; }
h3 { margin: 0 0 8px; font-size: 14px; }
a { color: var(--live); }
small, th, .soft { color: var(--soft); font-size: 12px; font-weight: normal; }
h2 small, h3 small { margin-left: 8px; }
.warn { color: var(--warn); }
.tiles, .cards { display: grid; gap: 12px; margin-bottom: 12px; }
.tiles { grid-template-columns: repeat(auto-fit, minmax(104px, 1fr)); }
.cards { grid-template-columns: repeat(auto-fit, minmax(min(440px, 100%), 1fr)); }
.card { min-width: 0; padding: 12px 14px; border: 1px solid var(--line); border-radius: 8px; background: var(--card); }
.tiles .card { padding: 10px; }
.tiles b { display: block; font-size: 15px; overflow-wrap: anywhere; }
canvas { display: block; width: 100%; height: 180px; }
.scroll { max-height: 244px; overflow: auto; }
.scroll.leaks { max-height: 400px; }
table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 3px 8px; border-bottom: 1px solid var(--line); text-align: right; white-space: nowrap; }
th:first-child, td:first-child { padding-left: 0; text-align: left; }
.leak { padding: 8px 0; border-top: 1px solid var(--line); }
pre { margin: 4px 0 0; color: var(--soft); font-size: 12px; white-space: pre-wrap; overflow-wrap: anywhere; }
pre b { color: var(--ink); }
.reference { margin: 6px 0; padding-left: 10px; border-left: 2px solid var(--warn); }
@media (max-width: 520px) {
  body { padding: 12px; }
  header { gap: 4px 14px; }
  h2 small, h3 small { display: block; margin-left: 0; }
  .tiles { gap: 8px; }
  .card { padding: 10px; }
  .tiles .card { padding: 8px; }
  .tiles b { font-size: 14px; }
  th, td { padding: 3px; font-size: 12px; }
  th { font-size: 11px; white-space: normal; }
}
`;

/** It holds no data. The script fetches that, and puts users' text only into text nodes. */
export const PAGE = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>slabpool</title>
<link rel="icon" href="data:,">
<style>${STYLE}</style>
<header>
  <h1>slabpool</h1><a href="metrics">metrics</a><a href="snapshot.json">snapshot.json</a>
  <span id="status" class="soft" role="status">loading</span>
</header>
<main></main>
<script>${SCRIPT}</script>
</html>
`;

const hashOf = (source: string): string => `'sha256-${createHash('sha256').update(source).digest('base64')}'`;

export const CONTENT_POLICY =
  `default-src 'none'; script-src ${hashOf(SCRIPT)}; style-src ${hashOf(STYLE)}; connect-src 'self'; ` +
  "img-src data:; frame-ancestors 'none'";
