/**
 * The library is built once, as CommonJS, and each ES module in dist/ only passes its exports on.
 * So `import` and `require` share one state, and tools that cannot require an ES module work.
 */
import { readFileSync } from 'node:fs';

const ENTRY_POINTS = {
  index: 'lib/index.js',
  piscina: 'lib/piscina/index.js',
  diagnostics: 'lib/diagnostics/index.js',
  testing: 'lib/testing/index.js',
};

/** lib/stats/stacks.ts knows the library's frames by their lying between these two functions. */
const FIRST_LINE = 'const BUNDLE_ENDS = [() => new Error().stack];';
const LAST_LINE = 'BUNDLE_ENDS.push(() => new Error().stack);';

/** A user's ES module bundle has no `require`, and the first releases of Node 22 have only that. */
const builtIn = (name) => `(process.getBuiltinModule?.('${name}') ?? require('${name}'))`;

/** Nor has such a bundle a `__filename`, but it is nearly always the main script. */
const OWN_FILE = "typeof __filename === 'string' ? __filename : process.argv[1] ?? process.execPath";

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
  renderChunk: (code) => ({
    code: code.replace(/(?<= = )require\('(node:.*)'\)(?=;$)/gm, (_call, name) => builtIn(name)),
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
    // Every new worker loads the package, and Node takes about a millisecond for each module.
    // Entry points stay apart and small, since `import` scans a CommonJS file for its exports.
    manualChunks: (file) =>
      /lib.(command|diagnostics|testing).|lib.(piscina.)?index\.js$/.test(file) ? undefined : 'core',
    banner: ({ name }) => (name === 'command' ? '#!/usr/bin/env node' : ''),
    intro: ({ name }) => (name === 'core' ? FIRST_LINE : ''),
    outro: ({ name }) => (name === 'core' ? LAST_LINE : ''),
    sourcemap: true,
    minifyInternalExports: false,
    hoistTransitiveImports: false,
  },
  plugins: [typescriptSourceMaps, bundlerSafeCommonJs, esModules],
};
