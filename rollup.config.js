import { readFileSync } from 'node:fs';

// Every new worker loads the package, and Node takes about a millisecond for each module.
export default {
  input: {
    index: 'build/lib/index.js',
    piscina: 'build/lib/piscina/index.js',
    diagnostics: 'build/lib/diagnostics/index.js',
    testing: 'build/lib/testing/index.js',
    borrower: 'build/lib/testing/borrower.js',
  },
  external: /^node:/,
  output: {
    dir: 'dist',
    chunkFileNames: '[name].js',
    manualChunks: (file) => (/lib.(piscina|diagnostics|testing).[^.]+\.js$/.test(file) ? undefined : 'core'),
    sourcemap: true,
    minifyInternalExports: false,
    hoistTransitiveImports: false,
  },
  plugins: [
    {
      name: 'typescript-source-maps',
      load: (file) => ({ code: readFileSync(file, 'utf8'), map: readFileSync(`${file}.map`, 'utf8') }),
    },
  ],
};
