/**
 * The library is built once, as CommonJS, and each ES module in dist/ only passes its exports on.
 * So `import` and `require` share one state, and tools that cannot require an ES module work.
 *
 * Every new worker loads the package, and V8 scans all that is loaded. So a thread loads core.cjs at once, and
 * each _part_, and each of Node's dearer modules, when it first uses something in it.
 */
import { chmodSync, readFileSync } from 'node:fs';

const ENTRY_POINTS = {
  index: 'lib/index.js',
  piscina: 'lib/piscina/index.js',
  diagnostics: 'lib/diagnostics/index.js',
  testing: 'lib/testing/index.js',
};

/** An exported class cannot be late, so `SharedCache` and `Channel` themselves are in the core. */
const PARTS = {
  cache: /lib.cache.(?!cache\.js)/,
  channel: /lib.channel.(?!(channel|unsent)\.js)/,
  io: /lib.io./,
  stale: /cached.(stale.|bins.quarantine)/,
};
const LATE_BUILT_INS = ['crypto', 'module', 'net', 'stream', 'v8', 'vm'];
/** These go with the entry points that use them. */
const OUTSIDE_CORE =
  /lib.(index\.js|(clone|command|diagnostics|piscina|testing).|stats.reporting.(diff|check-snapshot))/;

/** A user's ES module bundle has no `require`, and the first releases of Node 22 have only that. */
const builtIn = (name) => `(process.getBuiltinModule?.('${name}') ?? require('${name}'))`;

/** Nor has such a bundle a `__filename`, but it is nearly always the main script. */
const OWN_FILE = "typeof __filename === 'string' ? __filename : process.argv[1] ?? process.execPath";

/** Declares a stand-in for a module. Its first use puts the module in its place. */
const late = (variable, load) =>
  `let ${variable} = new Proxy({}, { get: (_, name) => (${variable} = ${load})[name] });`;

/** A part is given its core. By `require` it could get a second one, as after `jest.resetModules()`. */
const LOAD_PART = [
  `const partFiles = { ${Object.keys(PARTS)
    .map((part) => `${part}: () => require('./${part}.cjs')`)
    .join(', ')} };`,
  'const parts = {};',
  'exports.loadPart = (part) => (parts[part] ??= partFiles[part]().load(exports, {}));',
  'const BUNDLE_ENDS = (exports.BUNDLE_ENDS = []);',
].join('\n');

/** lib/stats/sampling/stacks.ts knows the library's frames by their lying between two of these functions. */
const FIRST_LINE = 'const firstLine = () => new Error().stack;';
const lastLine = (core) => `${core}.BUNDLE_ENDS.push([firstLine, () => new Error().stack]);`;
const hasEnds = (name) => name in PARTS || ['core', 'index', 'piscina'].includes(name);
const coreIn = (name) => (name === 'core' ? 'exports' : 'core');

function rewriteRequire(chunk, line, variable, path) {
  const file = /^\.\/(.*)\.cjs$/.exec(path)?.[1];
  if (file === 'core' && chunk in PARTS) return '';
  if (file !== undefined && !(file in PARTS)) return line;
  if (variable === undefined) return '';
  if (file !== undefined) return late(variable, `${coreIn(chunk)}.loadPart('${file}')`);
  const isLate = LATE_BUILT_INS.includes(path.replace('node:', ''));
  return isLate ? late(variable, builtIn(path)) : `const ${variable} = ${builtIn(path)};`;
}

const typescriptSourceMaps = {
  name: 'typescript-source-maps',
  load: (file) => ({ code: readFileSync(file, 'utf8'), map: readFileSync(`${file}.map`, 'utf8') }),
};

const bundlerSafeCommonJs = {
  name: 'bundler-safe-commonjs',
  resolveImportMeta(property) {
    if (property !== 'url') this.error(`CommonJS has no stand-in for import.meta.${property}`);
    return `${builtIn('node:url')}.pathToFileURL(${OWN_FILE}).href`;
  },
  // No line moves, so the source maps stay true.
  renderChunk: (code, { name }) => ({
    code: code
      .replace(/^(?:const (\S+) = )?require\('(.*)'\);$/gm, (...found) => rewriteRequire(name, ...found))
      .replace(
        /^exports\.(\w+) = io\.\1;$/gm,
        'exports.$1 = function $1(...args) { return io.$1(...args); };',
      )
      // Node reads a file twice as fast if it is all ASCII.
      .replace(/[\u0080-\uffff]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`),
    map: null,
  }),
};

const esModules = {
  name: 'es-modules',
  generateBundle(_options, bundle) {
    const emit = (fileName, source) => this.emitFile({ type: 'asset', fileName, source: `${source}\n` });
    for (const [name, file] of Object.entries(ENTRY_POINTS)) {
      emit(`${name}.js`, `export { ${bundle[`${name}.cjs`].exports.join(', ')} } from './${name}.cjs';`);
      emit(`${name}.d.ts`, `export * from './types/${file}';`);
    }
    // One set of declarations serves both as well, or a class would have two types.
    emit('types/package.json', '{ "type": "commonjs" }');
  },
};

/** npx sets this mode only when it first links the command, so a fresh build in a clone would lose it. */
const runnableCommand = {
  name: 'runnable-command',
  writeBundle: () => chmodSync('dist/command.cjs', 0o755),
};

export default {
  input: {
    ...Object.fromEntries(Object.entries(ENTRY_POINTS).map(([name, file]) => [name, `build/${file}`])),
    borrower: 'build/lib/testing/borrower.js',
    command: 'build/lib/command/main.js',
  },
  external: /^node:/,
  output: {
    dir: 'dist',
    format: 'cjs',
    generatedCode: { preset: 'es2015', symbols: false },
    entryFileNames: '[name].cjs',
    chunkFileNames: '[name].cjs',
    // The core is no entry point, since `import` scans a CommonJS file for its exports.
    manualChunks(path) {
      const file = path.slice(process.cwd().length);
      return (
        Object.keys(PARTS).find((part) => PARTS[part].test(file)) ??
        (OUTSIDE_CORE.test(file) ? undefined : 'core')
      );
    },
    banner({ name }) {
      if (name === 'command') return '#!/usr/bin/env node';
      return name in PARTS ? 'exports.load = (core, exports) => {' : '';
    },
    intro: ({ name }) => (hasEnds(name) ? `${FIRST_LINE}\n${name === 'core' ? LOAD_PART : ''}` : ''),
    outro: ({ name }) => (hasEnds(name) ? lastLine(coreIn(name)) : ''),
    footer: ({ name }) => (name in PARTS ? 'return exports;\n};' : ''),
    sourcemap: true,
    minifyInternalExports: false,
    hoistTransitiveImports: false,
  },
  plugins: [typescriptSourceMaps, bundlerSafeCommonJs, esModules, runnableCommand],
};
